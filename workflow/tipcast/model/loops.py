"""Equations as the source of a kernel, with loops over those that have one form.

numba takes a second for every few dozen lines, and a discretized field has hundreds that differ
only in their indices and numbers.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import sympy

from tipcast.model.printing import source

_WRITTEN_OUT, _LONG, _SHORT = 40, 12, 2000
"""Equations that need no loops, terms of a long one, and characters that are worth inlining."""
_PART = re.compile(r"(?<=\[)\d+(?=\])|\(-\d[\d.]*(?:e[-+]\d+)?\)|\d[\d.]*(?:e[-+]\d+)?")


def kernel_source(expressions: Sequence[sympy.Expr], names: Mapping[sympy.Symbol, str]) -> str:
    """Source of `rhs(t, x, p, index, table, out)`."""
    head = "@called\ndef rhs(t, x, p, index, table, out):\n"
    if len(expressions) <= _WRITTEN_OUT:
        body = "".join(f"    out[{i}] = {source(e, names)}\n" for i, e in enumerate(expressions))
        return (head.replace("called", "inlined") if len(body) <= _SHORT else head) + body
    forms: dict[str, list[list[str]]] = defaultdict(list)
    for row, e in enumerate(expressions):
        long = e.is_Add and len(e.args) > _LONG
        terms = [f"out[{row}] += {source(term, names)}" for term in e.args] if long else []
        for line in [f"out[{row}] = {0.0 if long else source(e, names)}", *terms]:
            forms[_PART.sub("{}", line)].append(_PART.findall(line))
    arrays, body = dict[tuple[str, ...], str](), ""
    for form in sorted(forms, key=lambda form: "+=" in form):
        columns = list(zip(*forms[form], strict=True))
        parts = [
            f"{arrays.setdefault(c, f'LISTED{len(arrays)}')}[k]" if len(set(c)) > 1 else c[0]
            for c in columns
        ]
        body += f"    for k in range({len(forms[form])}):\n        {form.format(*parts)}\n"
    listed = (f"{name} = np.array([{', '.join(values)}])\n" for values, name in arrays.items())
    return "".join(listed) + head + body
