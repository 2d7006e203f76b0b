model Motor "A DC motor under PI speed control, from rest to a set point"
  parameter Real kp(unit = "V.s/rad", min = 0.02, max = 1) = 0.2 "Proportional gain";
  parameter Real ki(unit = "V/rad", min = 0.1, max = 10) = 1 "Integral gain";
  parameter Real inertia(unit = "kg.m2", min = 2e-4, max = 1e-3) = 5e-4 "Of the rotor and its load";
  parameter Real setpoint(unit = "rad/s", min = 40, max = 160) = 100 "The speed to reach";
  parameter Real supply(unit = "V") = 24;
  parameter Real resistance(unit = "Ohm") = 1.2;
  parameter Real inductance(unit = "H") = 0.012;
  parameter Real flux(unit = "N.m/A") = 0.06 "Torque for each ampere";
  parameter Real drag(unit = "N.m.s2") = 4e-6 "Of a fan";
  output Real speed(unit = "rad/s", start = 0, fixed = true);
  output Real current(unit = "A", start = 0, fixed = true);
  Real integral(unit = "V", start = 0, fixed = true);
  Real wanted(unit = "V");
  Real voltage(unit = "V");
equation
  wanted = kp * (setpoint - speed) + integral;
  voltage = if wanted > supply then supply elseif wanted < -supply then -supply else wanted;
  // While the supply is the limit, the second term keeps the integral from winding up.
  der(integral) = ki * (setpoint - speed) + 50 * (voltage - wanted);
  inductance * der(current) = voltage - resistance * current - flux * speed;
  inertia * der(speed) = flux * current - drag * speed * abs(speed);
  annotation(experiment(StopTime = 1.5, Tolerance = 1e-6));
end Motor;
