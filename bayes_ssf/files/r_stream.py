"""R's serialisation as a tree, through rdata, with the parts of the format that rdata lacks."""

import warnings
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, parse_data
from rdata.parser._parser import BYTECODE_SPECIAL_SET, parse_r_object_info
from rdata.parser._xdr import ParserXDR

# By R's type codes: the unbound value and the base namespace have no content, like the global environment, and a
# package is written as a namespace is.
_WRITTEN_AS = {252: 253, 250: 253, 248: 249}
_RAW, _NULL = 24, 254


def _deferred_strings(state: Any) -> Any:
    """What as.character made of numbers. rdata would spell out a missing one."""
    numbers = np.ma.filled(np.ma.asarray(state.value[0].value).astype(float), np.nan)
    state.value[0].value = np.nan_to_num(numbers, posinf=np.inf, neginf=-np.inf)
    is_whole = state.value[0].info.type.name == "INT"
    info, strings = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for each, number in zip(strings, numbers, strict=True):
        each.value = None if np.isnan(number) else b"%d" % number if is_whole else each.value
    return info, strings


_ALTREPS = {**DEFAULT_ALTREP_MAP, b"deferred_string": _deferred_strings}


class _Parser(ParserXDR):
    """A fitted model's environments hold such items, so a workspace could not be read past one."""

    ahead: int | None = None

    def parse_int(self) -> int:
        number, self.ahead = super().parse_int() if self.ahead is None else self.ahead, None
        return number

    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        if info_int is None or info_int not in {each.value for each in BYTECODE_SPECIAL_SET}:
            flags = self.parse_int()
            if flags & 255 == _RAW:
                self.parse_string(self.parse_int())
                if flags >> 9 & 1:  # it has attributes
                    self.parse_R_object(reference_list, bytecode_rep_list)
                return RObject(parse_r_object_info(_NULL), None, None, None)
            self.ahead = _WRITTEN_AS.get(flags, flags)
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)


def parse(data: bytes) -> tuple[Any, str | None]:
    """The top node, and the encoding of the strings that state none."""
    body = data[5:] if data.startswith(b"RDX") else data
    with warnings.catch_warnings(action="ignore"):  # about the file's ending, which it is not told
        if body.startswith(b"X\n"):
            parser = _Parser(memoryview(body[2:]), expand_altrep=True, altrep_constructor_dict=_ALTREPS)
            parsed = parser.parse_all()
            parser.check_complete()
        else:
            parsed = parse_data(data, altrep_constructor_dict=_ALTREPS)
    return parsed.object, parsed.extra.encoding
