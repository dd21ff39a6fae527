"""The manual: its examples print what they show, their answers are right, and its links hold."""

import json
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest
import sympy
import yaml
from markdown_it import MarkdownIt
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import brentq, fsolve, minimize_scalar

import tipcast
from support import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
GALLERY = runpy.run_path(str(DOCS / "gallery.py"))
DECIMAL = re.compile(r"-?\d+\.(\d+)")


def run_example(name, folder):
    """The names that a page defines, once its output and its pictures have been found as shown."""
    run = GALLERY["run"](name, folder)
    assert run.shown
    assert DECIMAL.sub("#", run.printed) == DECIMAL.sub("#", run.shown)
    for printed, shown in zip(*map(DECIMAL.finditer, (run.printed, run.shown)), strict=True):
        last_digit = 10.0 ** -len(shown[1])  # which may round either way
        assert float(printed[0]) == pytest.approx(float(shown[0]), abs=1.01 * last_digit)
    page = (DOCS / "examples" / f"{name}.md").read_text("utf-8")
    assert {path.name for path in folder.glob("*.png")} == set(re.findall(r"pictures/(.*)\)", page))
    return run.names


def double_well(c, x, y):
    return [c + x - x**3 + (y - x) / 2, 5 * (x - y)]


@pytest.mark.slow
def test_example_diagram(tmp_path):
    points = run_example("diagram", tmp_path)["points"]
    v, n, v3 = sympy.symbols("v n v3")
    n_open = (1 + sympy.tanh((v - v3) / 17.4)) / 2
    outward = 2 * (v + 60) + 8 * n * (v + 84) + 2 * (1 + sympy.tanh((v + 1.2) / 18)) * (v - 120)
    rates = sympy.Matrix([-outward / 20, sympy.cosh((v - v3) / 34.8) * (n_open - n) / 15])
    current = outward.subs(n, n_open)  # which holds the voltage v steady
    slope, trace = current.diff(v), rates.jacobian([v, n]).trace().subs(n, n_open)
    conditions = [
        ("fold", [slope, v3 - 12], [-4, 12]),
        ("fold", [slope, v3 - 12], [-30, 12]),
        ("hopf", [trace, v3 - 12], [8, 12]),
        ("bogdanov_takens", [slope, trace], [-23, 5]),
        ("cusp", [slope, slope.diff(v)], [-20, 4]),
    ]
    steady = [point for point in points if point["on"] == "steady"]
    for point, (kind, zeros, guess) in zip(steady, conditions, strict=True):
        root = fsolve(sympy.lambdify([(v, v3)], zeros), guess, xtol=1e-11)
        expected = sympy.lambdify([(v, v3)], current)(root), root[1]
        assert point["kind"] == kind
        assert (point["at"], point.get("second", 12)) == pytest.approx(expected, abs=1e-6)

    free = sympy.lambdify([(v, n)], list(rates.subs(v3, 12)))

    def fires(applied):
        def rhs(_, state):
            return np.add(free(state), [applied / 20, 0])

        run = solve_ivp(rhs, (0, 4000), [-60, 0], rtol=1e-7, atol=1e-9)
        return np.ptp(run.y[0, run.t > 3800]) > 20

    (last,) = (p["at"] for p in points if (p["kind"], p["on"]) == ("fold", "cycle"))
    assert fires(last - 0.05) and not fires(last + 0.05)


@pytest.mark.slow
def test_example_fold(tmp_path):
    summary = run_example("fold", tmp_path)["summary"]

    def steady_flux(y):
        z = brentq(lambda z: (1 - z) / 0.1 - z * (1 + 6.2 * (z - y) ** 2), 0, 1)
        return y * (1 + 6.2 * (z - y) ** 2)

    fold = minimize_scalar(lambda y: -steady_flux(y), bounds=(0.4, 0.7))
    assert summary["bifurcations"][0]["at"] == pytest.approx(-fold.fun, abs=1e-6)

    random, step, paths = np.random.default_rng(0), 0.02, 1000
    y, z, thresholds = np.full(paths, 0.4), np.full(paths, 0.82), np.zeros(paths)
    for flux in np.arange(0.85, 0.9, 2e-4 * step):
        thresholds[y < fold.x] = flux
        exchange = 1 + 6.2 * (z - y) ** 2
        y += step * (flux - y * exchange) + 0.006 * step**0.5 * random.normal(size=paths)
        z += step * ((1 - z) / 0.1 - z * exchange)
    # The two medians differ by 7e-5 by chance, and the two deviations by 3 %.
    assert summary["thresholds"]["best"]["median"] == pytest.approx(np.median(thresholds), abs=3e-4)
    assert summary["thresholds"]["best"]["std"] == pytest.approx(thresholds.std(), rel=0.12)


@pytest.mark.slow
def test_example_cascade(tmp_path):
    names = run_example("cascade", tmp_path)

    def rates(t, state):
        gis, amoc, wais = state + 1
        pushes = np.array([2 * wais - 10 * amoc, 10 * gis + wais, 5 * gis + 1.5 * amoc])
        warming = (4 / 27) ** 0.5 * 5e-4 * t / np.array([1.6, 4.0, 1.8])
        return (state - state**3 + warming + 0.015 * pushes) / [50, 3, 24]

    events = [lambda t, state, i=i: state[i] for i in (2, 0, 1)]
    run = solve_ivp(rates, [0, 4000], -np.ones(3), "LSODA", events=events, rtol=1e-8)
    thresholds = [row["threshold"]["median"] for row in names["forecast"]["order"][:3]]
    assert thresholds == pytest.approx(5e-4 * np.ravel(run.t_events), abs=0.015)


@pytest.mark.slow
def test_example_doubling(tmp_path):
    names = run_example("doubling", tmp_path)
    model = yaml.safe_load((ROOT / "config/models/rayleigh_benard.yaml").read_text("utf-8"))
    constants = {
        sympy.Symbol(name): sympy.sympify(value)
        for name, value in (model["parameters"] | {"r": 14.05}).items()
    }
    rates = sympy.Matrix([sympy.sympify(rate) for rate in model["equations"].values()])
    rates = rates.subs(constants).subs(constants)  # some constants are defined from others
    rhs = sympy.lambdify(sympy.symbols(list(model["equations"])), list(rates))

    start, period = names["truth"]["state"].values[-1], float(names["prediction"]["period"])
    times = [period / 2, period]
    orbit = solve_ivp(lambda t, x: rhs(*x), (0, period), start, "DOP853", times, rtol=1e-9)
    size = np.linalg.norm(names["truth"]["state"].std("time"))
    after_one_loop, after_two = np.linalg.norm(orbit.y.T - start, axis=1) / size
    assert after_two < 0.01 and after_one_loop > 0.05


@pytest.mark.slow
def test_example_rate(tmp_path):
    critical = run_example("rate", tmp_path)["critical"]
    assert critical["tips_above"]
    assert critical["best"] == pytest.approx(0.0164491, rel=1e-3)  # Ritchie et al. (2023)


@pytest.mark.slow
def test_example_overshoot(tmp_path):
    probability = run_example("overshoot", tmp_path)["probability"]

    def tips(width, peak):
        def rhs(t, state):
            return double_well(peak * np.exp(-((t / width) ** 2)), *state)

        return solve_ivp(rhs, (-30, 40), [-1, -1], max_step=0.5, rtol=1e-6).y[0, -1] > 0

    for width in (2, 4, 6):
        row = probability.sel(width=width)
        lowest = float(row["peak"][row > 0.5][0])
        assert tips(width, lowest) and not tips(width, lowest - 0.05)


@pytest.mark.slow
def test_example_rare(tmp_path):
    answer = run_example("rare", tmp_path)["answer"]
    references = json.loads((ROOT / "benchmarks/rare_references.json").read_text("utf-8"))
    ratio = answer["probability"]["value"] / references["two_channels"]["probability"]
    assert abs(np.log(ratio)) < 4 * answer["probability"]["relative_error"] <= 0.8
    assert len(answer["channels"]) == 2
    for channel in answer["channels"]:
        # The least action in unlimited time is 0.3375 to 0.340, and a limit can only raise it.
        assert 0.3375 < channel["action"] * 0.16**2 < 1.01 * 0.340
        assert channel["saddle"] == pytest.approx({"x": 0, "y": 0}, abs=1e-8)
        assert abs(channel["share"] - 0.5) < 5 * channel["share_error"]  # by symmetry
        assert channel["share_error"] < 0.2


@pytest.mark.slow
def test_example_warning(tmp_path):
    names = run_example("warning", tmp_path)

    def variances(x):
        jacobian = np.array([[0.5 - 3 * x**2, 0.5], [5, -5]])
        return solve_continuous_lyapunov(jacobian, -np.diag([0.02**2, 0])).diagonal()

    doubled = brentq(lambda x: variances(x)[1] - 2 * variances(-1)[1], -1, -0.6)
    assert variances(doubled)[0] < 2 * variances(-1)[0]
    assert names["warning"]["control"] == pytest.approx(doubled**3 - doubled, abs=2e-3)
    assert np.isfinite(names["result"]["warning"]["series_variance"]).any()


@pytest.mark.slow
def test_example_xppaut(tmp_path):
    transition = run_example("xppaut", tmp_path)["transition"]
    low, high = transition["interval"]
    assert low < 16 < high < low + 0.6
    assert transition["at"] == pytest.approx(16, abs=0.01)


@pytest.mark.slow
def test_example_pde(tmp_path):
    summary = run_example("pde", tmp_path)["summary"]

    def steady_fuel(peak):
        """With fuel = 1 the profile falls to 0 at a distance d, so on the slab fuel = (2 d)²."""

        def rhs(_, u):
            return [u[1], -np.exp(u[0] / (1 + 0.2 * u[0]))]

        def wall(_, u):
            return u[0]

        wall.terminal = True
        return (2 * solve_ivp(rhs, (0, 9), [peak, 0], events=wall, rtol=1e-9).t[-1]) ** 2

    fold = -minimize_scalar(lambda peak: -steady_fuel(peak), bounds=(1, 4)).fun
    assert summary["bifurcations"][0]["at"] == pytest.approx(fold, abs=1e-3)

    slab = runpy.run_path(str(tmp_path / "explosion.py"))
    run = solve_ivp(
        lambda t, x: slab["rhs"](x, {"fuel": 3 + 0.1 * t}), (0, 20), slab["initial"], "BDF",
        events=lambda t, x: x.mean() - 2, jac_sparsity=slab["diffusion"], rtol=1e-7,
    )  # fmt: skip
    ignition = 3 + 0.1 * run.t_events[0][0]
    assert summary["thresholds"]["best"]["median"] == pytest.approx(ignition, abs=5e-3)


def test_every_example_has_a_test():
    assert [name for name in GALLERY["EXAMPLES"] if f"test_example_{name}" not in globals()] == []


@pytest.mark.slow
def test_the_exported_code_of_the_guide_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    equations = {"x": "2/(1 + z^n) - x", "y": "x - y", "z": "y - z"}
    model = tipcast.load_model(
        {"equations": equations, "parameters": {"n": 4}, "initial": {"x": 1}}
    )
    data = tipcast.sweep(model, "n", [3, 3.5, 4])
    reduced = tipcast.fit(model, data, control="n", at=5, method="best")
    names = {"tipcast": tipcast, "reduced": reduced}
    guide = (DOCS / "howto/export.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", guide, re.DOTALL)), names)
    np.testing.assert_allclose(names["last_state"], 1, atol=1e-4)
    np.testing.assert_allclose(names["again"]["state"][-1], 1, atol=1e-4)


def parsed(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text("utf-8"))


def links(page):
    """The local targets of a page's links and pictures, each as a path and an anchor."""
    for token in (child for block in parsed(page) for child in block.children or ()):
        target = token.attrs.get("href") or token.attrs.get("src")
        if target and "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """The anchors that a repository browser gives to the headings of a page."""
    tokens = parsed(page)
    headings = [tokens[i + 1].content for i, t in enumerate(tokens) if t.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    broken = [
        (path, anchor)
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_the_index_leads_to_every_page_and_every_picture_is_shown():
    indexed = {path for index in DOCS.rglob("index.md") for path, _ in links(index)}
    assert set(DOCS.rglob("*.md")) - indexed - {DOCS / "index.md"} == set()
    assert set(DOCS.rglob("*.png")) - {path for page in PAGES for path, _ in links(page)} == set()


def test_pages_that_other_files_name_exist():
    folders = ("benchmarks", "config", "envs", "profiles", "workflow")
    files = [ROOT / "CONTRIBUTING.md", *(p for name in folders for p in (ROOT / name).rglob("*"))]
    texts = [p.read_text("utf-8") for p in files if p.suffix in (".md", ".py", ".smk", ".yaml")]
    named = set(re.findall(r"docs/[\w/-]+\.md", "\n".join(texts)))
    assert named and [page for page in named if not (ROOT / page).exists()] == []


@pytest.mark.slow
def test_the_manual_builds_and_documents_every_public_name(tmp_path):
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", DOCS, tmp_path]
    build = subprocess.run(command, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    generated = (tmp_path / "docstrings.html").read_text("utf-8")
    overview = (DOCS / "api.md").read_text("utf-8")
    for name in set(tipcast.__all__) - {"__version__"}:
        assert f'id="tipcast.{name}"' in generated
        assert re.search(rf"`{name}[(`]", overview), name
