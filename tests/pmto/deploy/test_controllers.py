"""C and ONNX as a controller takes them: in 32 bits, with any flags, and on other processors."""

import re
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from onnxruntime import InferenceSession

from pmto import Choice, Integer, Real
from pmto._deploy import Destination, read_program
from pmto._deploy.identifiers import enumerations
from pmto._deploy.single import why_not_single
from pmto._distil.regions import _in_16_bits
from pmto.problems._spaces import Space
from tests.pmto.deploy.support import (
    STRICT,
    assert_same,
    in_c,
    in_python,
    mixed,
    mixed_table,
    mixture,
    needs,
    quietly,
    reaching,
    tasks_for,
    with_odd_tasks,
)
from tests.support import ROOT

CORTEX = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
ON_AVR = """
#include <avr/io.h>
#include <avr/sleep.h>
#include "policy.h"
int main(void) {
    UCSR0B = 1 << TXEN0;
    for (const char *c = policy_self_test() ? "failed\\n\\n" : "passed\\n\\n"; *c; c++) {
        while (!(UCSR0A & 1 << UDRE0)) {}
        UDR0 = *c;
    }
    sleep_mode();  /* With interrupts off, this ends the simulation. */
}
"""
ON_CORTEX = """
#include "policy.h"
static void start(void) {
    *(volatile unsigned *)0xE000ED88 |= 15u << 20;  /* Switches the FPU on. */
    unsigned status = policy_self_test() ? 0x20023 : 0x20026;  /* For the semihosting exit. */
    __asm__ volatile("mov r1, %0; mov r0, #0x18; bkpt 0xab" : : "r"(status) : "r0", "r1");
}
__attribute__((section(".vectors"))) void (*const vectors[])(void) = {(void *)0x20010000, start};
"""
each_kind = pytest.mark.parametrize("make", [mixed, mixed_table, mixture])


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)


@cache
def reaching_table():
    return reaching().table({"t": 11})


@needs("cc")
@each_kind
def test_float32_gives_pythons_answers_with_any_optimisation(make):
    subject, options = make(), {} if make is mixed_table else {"compact": True}
    subject.export("policy.c", precision="float32")
    assert "double" not in Path("policy.c").read_text() + Path("policy.h").read_text("utf-8")
    wanted = in_python(subject.predict, subject, legal := tasks_for(subject), **options)
    codes = with_odd_tasks(legal).clip(-1e30, 1e30).astype(np.float32)
    found = [in_c(codes, "-O2", "-Wfloat-conversion"), in_c(codes, "-Ofast")]
    if options:
        subject.export("policy.onnx", precision="float32")
        found.append(InferenceSession("policy.onnx").run(None, {"task": codes}))
    for x, flags in found:
        assert x.dtype == np.float32 and flags[-1] % 2 == 1
        assert_same(subject, x[: len(legal)], wanted, 1e-5)
        assert_same(subject, x[-1], found[0][0][-1], 1e-5)
        low, high = subject.solution.code_bounds[:, 0]
        assert low <= float(x[:, 0].min()) and float(x[:, 0].max()) <= high


@needs("avr-gcc", "simavr")
@pytest.mark.parametrize(
    ("make", "precision", "flags"),
    [
        (mixed, "float32", ["-std=gnu99"]),
        (mixed_table, "float64", ["-std=gnu99", "-ffast-math"]),
        (mixture, "float64", ["-std=c99"]),
    ],
)
def test_the_self_test_passes_on_an_avr(make, precision, flags):
    make().export("policy.c", precision=precision)
    Path("main.c").write_text(ON_AVR)
    options = ["-mmcu=atmega328p", "-Os", "-Wall", "-Wextra", "-Werror", *flags]
    run("avr-gcc", *options, "main.c", "policy.c", "-lm", "-o", "main.elf")
    done = run("simavr", "-m", "atmega328p", "-f", "16000000", "main.elf")
    assert "passed" in done.stdout + done.stderr


@needs(CORTEX[0], "qemu-system-arm")
@each_kind
def test_a_cortex_m4_passes_the_self_test_and_emulates_no_double(make):
    for precision in ("float64", "float32"):
        make().export("policy.c", precision=precision)
        run(*CORTEX, *STRICT, "-O2", "-c", "policy.c")
        emulates = "__aeabi_d" in run("arm-none-eabi-nm", "policy.o").stdout
        assert emulates == (precision == "float64")
    Path("main.c").write_text(ON_CORTEX)
    layout = ["-nostartfiles", "-Wl,--section-start=.vectors=0,--entry=0"]
    run(*CORTEX, *layout, "main.c", "policy.o", "-lm", "-o", "main.elf")
    board = ["-M", "mps2-an386", "-display", "none", "-nic", "none", "-semihosting"]
    run("qemu-system-arm", *board, "-kernel", "main.elf")


@needs("cc")
def test_the_self_test_finds_a_fault_and_can_be_left_out():
    mixture().export("policy.c", precision="float32")
    source = Path("policy.c").read_text()
    Path("main.c").write_text('#include "policy.h"\nint main(void) { return policy_self_test(); }')
    for right, wrong in [("= products[terms", "= 1.01f * products[terms"), ("> 0x7f8", "> 0xff8")]:
        assert right in source
        Path("policy.c").write_text(source.replace(right, wrong))
        run("cc", "main.c", "policy.c", "-lm")
        assert subprocess.run("./a.out").returncode > 0
    run("cc", *STRICT, "-DPOLICY_NO_SELF_TEST", "-c", "policy.c")
    assert b"test_tasks" not in Path("policy.o").read_bytes()


@needs("cc")
def test_the_fallback_answers_a_nan_and_a_task_with_no_solution():
    codes, found = np.array([[0.4], [0.9], [np.nan], [-1]]), []
    for subject in (reaching(), reaching_table()):
        subject.export("policy.c", fallback={"x": 0.125})
        deployed, guard = read_program(Path("policy.c"), reaching()._predictor.definition)
        read = guard.answers(deployed, codes)
        found += [in_c(codes, "-Ofast"), (read.x, read.flags)]
    reaching().export("policy.onnx", fallback={"x": 0.125})
    for x, flags in [*found, InferenceSession("policy.onnx").run(None, {"task": codes})]:
        assert x[:, 0] == pytest.approx([0.61, 0.125, 0.125, 0.01], abs=0.015)
        assert flags.tolist() == [0, 2, 1, 1]
    reaching_table().export("map.xlsx", fallback={"x": 0.125})
    name, formula, *_, fallback = (c.value for c in openpyxl.load_workbook("map.xlsx").active[7])
    assert (name, fallback) == ("x", 0.125) and ",E7," in formula


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("p.c", {"precision": "float"}, "Did you mean 'float"),
        ("p.c", {"fallback": {"a": 0.3}}, "fallback must be a solution"),
        ("p.c", {"fallback": {"a": 0.3, "b": 0.3, "c": 7}}, "outside its range"),
        ("p.c", {"fallback": dict.fromkeys("abc", 1)}, "breaks the known constraints"),
        ("p.csv", {"fallback": {"a": 0.4, "b": 0.3, "c": 0.3}}, "no place for a fallback"),
        ("p.dcm", {"precision": "float32"}, "float32 goes with"),
        ("math.c", {}, "cannot include"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(name, options, cause):
    with pytest.raises(ValueError, match=cause):
        Destination.declare(name, [Path(name).suffix], mixture()._predictor.definition, **options)


def test_float32_is_refused_where_it_cannot_hold_a_parameter():
    def cause(parameter):
        return why_not_single(Space.declare({"p": parameter}, "task"))

    assert not any(map(cause, [Real(1e-12, 1e-9), Real(273, 274.5), Integer(0, 10**6)]))
    assert all("too close" in cause(p) for p in (Real(1e6, 1e6 + 1), Integer(0, 10**8)))
    assert all("Change its unit" in cause(p) for p in (Real(0, 1e-40), Real(0, 1e40)))


def test_only_a_header_of_ours_is_replaced():
    Path("map.h").write_text("#define MINE 1")
    for subject in (reaching(), reaching_table()):
        with pytest.raises(ValueError, match=r"would replace map\.h"):
            subject.export("map.c")
        subject.export("ours.c")
    assert Path("map.h").read_text() == "#define MINE 1" and not Path("map.c").exists()


def test_the_first_format_is_read_and_a_later_one_is_refused_by_name():
    table, _ = read_program(ROOT / "tests/samples/table-1.c", reaching()._predictor.definition)
    assert table(np.array([[0.25], [0.75]])).x[:, 0] == pytest.approx([0.25, 0.75], abs=0.03)
    reaching().export("policy.c")
    Path("policy.c").write_text(Path("policy.c").read_text().replace("format 2", "format 9"))
    with pytest.raises(ValueError, match="later pmto, in format 9"):
        read_program(Path("policy.c"), reaching()._predictor.definition)


def constants(declared):
    space = Space.declare(declared, "task")
    return [pair for group in enumerations("p", "task", space) for pair in group]


def test_constants_say_what_they_mean():
    found = dict(constants({"Δp": (0, 1), "p": (0, 1), "t": Choice([-40, 25]), "gain µ": (0, 1)}))
    assert (found["P_TASK_DELTA_P"], found["P_TASK_P"], found["P_TASK_T_MINUS_40"]) == (0, 1, 0)
    assert "P_TASK_T_40" not in found and found["P_TASK_GAIN"] == found["P_TASK_GAIN_MU"] == 3


def test_every_name_has_a_constant_of_its_own_in_any_order():
    rng, pieces = np.random.default_rng(0), [*"aAb_ -1.µΔ速", "long" * 7]
    for _ in range(200):
        names = list({"".join(rng.choice(pieces, rng.integers(1, 4))): 0 for _ in range(6)})
        names = [name for name in names if name.strip()]
        meanings = []
        for order in (names, names[::-1]):
            found = constants({"a": Choice(order), "a_b": (0, 1)})
            assert len(dict(found)) == len(found)
            assert all(re.fullmatch(r"\w+", each, re.ASCII) for each, _ in found)
            meanings.append({each: order[k] for each, k in found[3:]})
            assert set(meanings[-1].values()) == set(names)
        # A name without a letter or digit also has a constant that spells its position.
        shared = [each for each in meanings[0] if not re.fullmatch(r"P_TASK_A_\d", each)]
        assert all(meanings[0][each] == meanings[1].get(each, meanings[0][each]) for each in shared)


@needs("cc")
def test_coefficients_in_16_bits_keep_their_polynomial_and_halve_the_array():
    rng = np.random.default_rng(0)
    basis = np.vander(rng.uniform(0.6, 1, 200), 6, increasing=True)
    coefficients = rng.normal(size=(5, 6)) * 100
    error = np.abs((_in_16_bits(coefficients, basis) - coefficients) @ basis.T).max()
    assert error <= 2.0**-7  # About half a unit of the constant term.
    export = quietly(mixed()._distiller, None).policy
    unit = np.eye(export.deployed.maps.shape[2])
    maps = np.array([_in_16_bits(each, unit) for each in export.deployed.maps], np.float32)
    packed, codes = (
        replace(export, deployed=replace(export.deployed, maps=maps)),
        tasks_for(mixed()),
    )
    packed.write(Destination(Path("policy.c"), np.float64, None))
    assert "short maps" in Path("policy.c").read_text()
    assert_same(mixed(), in_c(codes, "-O0")[0], packed(codes).x)
    assert (read_program(Path("policy.c"), export.definition)[0].maps == maps).all()
