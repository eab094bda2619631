"""The elementary data types of STEP 7 and TIA Portal, by their names in upper case."""

from crossloop.config.tag_types import STEP7_TYPES, TagType

TAG_TYPES: dict[str, TagType] = {**STEP7_TYPES, "TIME": "int32"}
"""Those that are imported. A TIME counts milliseconds."""

_NAMES_BY_BYTES = {
    1: "BYTE CHAR SINT USINT",
    2: "INT UINT WORD WCHAR DATE S5TIME TIMER COUNTER DB_ANY HW_ANY HW_IO HW_DEVICE HW_SUBMODULE CONN_OUC",
    4: "DINT UDINT DWORD REAL TIME TIME_OF_DAY TOD",
    6: "POINTER IEC_COUNTER",
    8: "LINT ULINT LWORD LREAL LTIME LTIME_OF_DAY LTOD DATE_AND_TIME DT LDT DATE_AND_LTIME",
    10: "ANY",
    12: "DTL",
    16: "IEC_TIMER",
}
BITS = {"BOOL": 1} | {name: 8 * size for size, names in _NAMES_BY_BYTES.items() for name in names.split()}


def unfit(type_name: str) -> str:
    """Why a variable of this type does not become a tag."""
    return f"no tag type holds a {type_name}" if type_name else "it has no data type"
