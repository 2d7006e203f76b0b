from pmto.problems import Choice, Integer, Problem, Real
