"""XPPAUT's `.ode` files, as the mapping of a model. They are parsed, and never run."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tipcast import limits
from tipcast.errors import InputError, located
from tipcast.model.definitions import Definitions, needed
from tipcast.model.parser import NUMBER, number
from tipcast.notation.xpp_formulas import Formula, unsupported
from tipcast.notation.xpp_lines import statements
from tipcast.text import decode, read_bytes

_NAME = r"([A-Za-z_]\w*)"
_MAP = "a map in discrete time"
_REFUSED = {
    "global": "events (`global`)", "markov": "a Markov chain", "table": "a table",
    "tabular": "a table", "volterra": "a Volterra equation", "special": "a `special` array",
    "solve": "an algebraic constraint", "export": "compiled code (`export`)",
    "mksol": "the pH tools", "options": "a file of options",
}  # fmt: skip
_IGNORED = ("bndry", "bdry", "boundary", "set", "only")
_NOISE = "Remove it, and give the noise as `train.noise` in the study."


def _assignments(text: str) -> Iterator[tuple[str, str]]:
    """The names and values in `a=1, b=2 c`. A value that is left out is 0."""
    for item in re.split(r"[\s,]+", re.sub(r"\s*=\s*", "=", text).strip(", \t")):
        if not (match := re.fullmatch(rf"{_NAME}(?:=([-+]?{NUMBER}))?", item)):
            raise InputError(f"cannot read '{item[:40]}'. Write name=number.")
        yield match[1], match[2] or "0"


class _File:
    """What the statements declare. Formulas keep their line, and are translated at the end."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}
        self.rates: dict[str, tuple[int, str]] = {}
        self.fixed: dict[str, tuple[int, str]] = {}
        self.functions: dict[str, tuple[int, str, list[str]]] = {}
        self.outputs: list[tuple[str, int, str]] = []
        self.parameters: dict[str, tuple[int, str]] = {}
        self.initial: dict[str, tuple[int, str]] = {}
        self.options: dict[str, str] = {}

    def _new(self, name: str) -> str:
        if name.lower() in self.names:
            raise InputError(f"{name} is declared twice; letter case does not count. Rename one.")
        if len(self.names) > 20 * limits.EQUATIONS:
            raise InputError("the file is over the limit of size. Give the model in Python.")
        return self.names.setdefault(name.lower(), name)

    def _command(self, place: int, word: str, rest: str) -> None:
        """XPPAUT knows most commands by their first letter."""
        if word[0] in "pn":
            self.parameters |= {self._new(n): (place, value) for n, value in _assignments(rest)}
        elif word[0] == "i":
            self.initial |= {name.lower(): (place, value) for name, value in _assignments(rest)}
        elif "auxiliary".startswith(word) and "=" in rest:
            name, _, formula = rest.partition("=")
            self.outputs.append((re.sub(r"\W+", "_", name).strip("_"), place, formula))
        elif "wiener".startswith(word):
            raise unsupported("a Wiener process", _NOISE)
        elif not any(command.startswith(word) for command in _IGNORED):
            feature = next((f for command, f in _REFUSED.items() if command.startswith(word)), "")
            raise unsupported(feature or f"the statement '{word}'")

    def _assignment(self, place: int, left: str, formula: str) -> None:
        if match := re.fullmatch(rf"{_NAME}'|d{_NAME}/dt", left, re.IGNORECASE):
            self.rates[self._new(match[1] or match[2])] = place, formula
        elif match := re.fullmatch(rf"{_NAME}\(0\)", left):
            leading = re.match(rf"\s*([-+]?{NUMBER})", formula)  # all that XPPAUT starts from
            self.initial[match[1].lower()] = place, leading[1] if leading else "0"
        elif re.fullmatch(rf"{_NAME}\(t\+1\)", left, re.IGNORECASE):
            raise unsupported(_MAP)
        elif match := re.fullmatch(rf"{_NAME}\(([\w,]+)\)", left):
            self.functions[self._new(match[1])] = place, formula, match[2].split(",")
        elif match := re.fullmatch(rf"(!?){_NAME}", left):
            (self.parameters if match[1] else self.fixed)[self._new(match[2])] = place, formula
        else:
            raise unsupported(_REFUSED["solve"] if left == "0" else f"the statement '{left[:30]}'")

    def read(self, place: int, line: str) -> None:
        """Take one statement."""
        if line.startswith("@"):
            self.options |= dict(re.findall(r"(\w+)\s*=\s*([^,\s]+)", line.lower()))
            if any(k.startswith("meth") and v[0] == "d" for k, v in self.options.items()):
                raise unsupported(_MAP)
        elif match := re.fullmatch(r"([A-Za-z]\w*)\s+([^='(/\s].*)", line):
            self._command(place, match[1].lower(), match[2])
        elif "=" in line:
            left, _, formula = line.partition("=")
            self._assignment(place, re.sub(r"\s", "", left), formula)
        else:
            raise InputError(f"cannot read '{line[:40]}'. Correct it, or start it with #.")

    def _whole(self, text: str) -> int:
        constants = {name: formula for name, (_, formula) in self.parameters.items()}
        try:
            return int(number(text, Definitions(needed(constants, [text]), {})))
        except InputError:
            raise unsupported("a `sum` or `shift` that depends on the state") from None

    def _translated(self, place: int, formula: str, arguments: list[str] | None = None) -> str:
        start = self.options.get("t0")
        names = {"t": f"(t + {start})" if start else "t"} | self.names
        names |= {name.lower(): name for name in arguments or ()}
        with located(f"line {place}"):
            return Formula(formula, names, [[*self.rates], [*self.fixed]], self._whole).translated()

    def model(self) -> dict[str, Any]:
        """The mapping. An `aux` output is a definition, unless its name is taken."""
        if not self.rates:
            raise InputError("it has no differential equation. Write one as x' = ….")
        for name, (place, _) in self.initial.items():
            if self.names.get(name) not in self.rates:
                raise InputError(f"line {place}: {name} has a start, but no equation. Add one.")
        defined = {name: self._translated(*each) for name, each in self.fixed.items()}
        for name, (place, formula, own) in self.functions.items():
            defined[f"{name}({', '.join(own)})"] = self._translated(place, formula, own)
        for name, place, formula in self.outputs:
            if name[:1].isalpha() and name.lower() not in ("t", *self.names):
                defined[name] = self._translated(place, formula)
        return {
            "equations": {name: self._translated(*each) for name, each in self.rates.items()},
            "definitions": defined,
            "parameters": {n: self._translated(*each) for n, each in self.parameters.items()},
            "initial": {self.names[name]: value for name, (_, value) in self.initial.items()},
        }


def read_ode(path: Path) -> dict[str, Any]:
    """The model in a file."""
    if path.is_file() and path.stat().st_size > limits.YAML_BYTES:
        raise InputError(f"it is over the limit of {limits.YAML_BYTES} bytes. Give it in Python.")
    file = _File()
    for place, line in statements(decode(read_bytes(path))[0].replace("−", "-")):
        with located(f"line {place}"):
            file.read(place, line)
    return file.model()
