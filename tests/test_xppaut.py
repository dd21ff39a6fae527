"""Where XPPAUT reads a file in its own way. The numbers are those of XPPAUT 6.11."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tipcast
from tipcast import InputError


@pytest.fixture
def read(tmp_path):
    def load(text, name="m.ode"):
        (tmp_path / name).write_text(text)
        return tipcast.load_model(tmp_path / name)

    return load


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("not(p)<3", 0), ("not(p)^2", 0), ("not(0)*3", 3), ("1+not(0)", 2), ("2*(not(0))", 2),
        ("mod(5,-3)", 2), ("mod(-5,-3)", -5), ("mod(-6,-3)", 0), ("mod(-5,3)", 1),
        ("mod(5,x-3)", 2), ("mod(-5,x+3)", 1), ("f(-3)", 2), ("2^3^2", 64), ("-p<1", 0),
    ],
)  # fmt: skip
def test_a_formula_has_the_value_that_xppaut_gives_it(read, formula, value):
    found = read(f"par p=2\nf(p)=mod(5,p)\nx'={formula}")
    assert found.rhs(found.initial)[0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "start", "rates"),
    [
        ("% a switch\npar c=1\n% old: x'=c-x\n%\nx'=c+x-x^3\ninit x=-1", [-1], [1]),
        ("%[1..2]\nx[j]'=[j*3]\n%end\ny'=2", [0, 0, 0], [3, 6, 2]),
        ("x'=1\n# y'=2+\\\n  3\n% z'=\\\n4", [0], [1]),
        ("y'=1\nx[3..1]'=[j]", [0, 0, 0, 0], [1, 3, 2, 1]),
        ("x[1..3]'=[j-2]\nx[1..3](0)=exp(-[j])", np.exp([-1, -2, -3]), [-1, 0, 1]),
        ("x[1..2]'=1\nx[1..2](0)=[j]/2+p+t\ninit x1=7\npar p=2\n@ t0=3", [2.5, 3], [1, 1]),
        ("x'=1\nx(0)=1/2", [1], [1]),
        ("x'=delay(x,1)\nx(0)=5\ninit x=2\n@ delay=2", [2], [5]),
        ("x'=delay(x,1)\ninit x=2\n@ delay=2", [2], [0]),
        ("x'=delay(x,2)\nx(0)=2+t\n@ delay=4,t0=10", [2], [10]),
    ],
)
def test_a_file_starts_as_it_does_in_xppaut(read, text, start, rates):
    found = read(text)
    np.testing.assert_allclose(found.initial[: len(start)], start)
    np.testing.assert_allclose(found.rhs(found.initial)[: len(rates)], rates)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y'=x&not(x)", "parentheses"), ("y[1..3]'=[2*j]", r"\[j\*n\]"), ("y[1..3]'=[J]", "only"),
        ("y[1..3]'=[j+1+1]", "only"), ("y[1..3]'=[j-3]^2", "sign"), ("y'=[j]", "outside an array"),
        ("a=b+1\nb=x", "Define b above"), ("a=f(1)\nf(u)=u+b\nb=x", "Define b above"),
        ("!a=b\n!b=1", "Define b above"), ("!a=q\nq=2", "as a parameter"),
        ("y'=delay(q,1)\nq=3*x", "variables only"), ("%[1..2]\ny[j]'=1", "no end"),
        ("# rate \\alpha\ny'=2", "next line"), ("x(0)=1, y(0)=2\ny'=1", "one start"),
        ("y[2..1](0)=1\ny[1..2]'=1", "count down"), ("y[1..2](0)=x\ny[1..2]'=1", "cannot use x"),
        ("y'=xx", "Did you mean 'x'"), ("y'=1/0", "finite"), ("y'=max(x)", "arguments"),
    ],
)  # fmt: skip
def test_what_xppaut_would_misread_is_refused_by_its_line(read, line, message):
    with pytest.raises(InputError, match=f"m.ode: line 2: .*{message}"):
        read(f"x'=-x\n{line}\n")


def test_the_content_tells_a_file_of_another_name(read):
    assert read("% a model\npar a=2\ndx/dt = a\ndone", "m.txt").parameters == {"a": 2}
    assert read("equations:\n  x: 1\n# x'=2\n", "m.txt").variables == ("x",)


def test_a_history_drives_the_first_delay():
    """For x' = x(t - 2) with the past cos t, x = 1 + sin 2 + sin(t - 2) until t = 2."""
    found = tipcast.load_model(
        {"equations": {"x": "x(t - 2)"}, "initial": {"x": 1}, "history": {"x": "cos(t)"}}
    )
    run = solve_ivp(lambda t, x: found.rhs(x), (0, 1), found.initial, rtol=1e-9, atol=1e-9)
    assert run.y[0, -1] == pytest.approx(1 + np.sin(2) - np.sin(1), abs=1e-3)


@pytest.mark.parametrize(
    ("history", "message"), [({"y": "1"}, "history.y: nothing"), ({"x": "a"}, "history.x: unknown")]
)
def test_a_fault_in_a_history_names_it(history, message):
    with pytest.raises(InputError, match=message):
        tipcast.load_model({"equations": {"x": "x(t - 2)", "y": "1"}, "history": history})
