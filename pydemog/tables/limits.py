"""The stated limits on input, well above real use, and the quick refusal beyond them."""

from pydemog.errors import InputError

MAX_FILE_BYTES = 500_000_000
#: An .xlsx file's size once unpacked. Workbooks are read far more slowly than text.
MAX_WORKBOOK_BYTES = 200_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 100_000_000
MAX_STAGES = 1_000
MAX_TIME_STEPS = 20_000
#: The largest count in one cell.
MAX_COUNT = 1_000_000_000
#: The largest sum of counts that may be handed to Stan, whose integers have 32 bits.
MAX_TOTAL = 2**31 - 1


def check_limit(amount: float, limit: int, what: str, *, where: str = "", fix: str = "") -> None:
    """Refuse an amount above its limit.

    Parameters
    ----------
    amount, limit
        What the input asks for, and one of this module's limits.
    what
        The plural noun that is counted, such as ``"time steps"``.
    where
        The place in the input, such as ``table.name`` or ``table.place(row, header)``.
    fix
        A sentence that says what to change.

    Raises
    ------
    InputError
        If `amount` is above `limit`.
    """
    if amount > limit:
        shown = f"{amount:,.0f}" if amount < 1e15 else f"{amount:.3g}"
        message = f"{shown} {what} are more than the limit of {limit:,}. {fix}".rstrip()
        raise InputError(f"{where}: {message}" if where else message)
