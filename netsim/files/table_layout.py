"""Which rows of a table are no data: titles and a header above it, and totals below it."""

from collections import Counter

from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, counted
from netsim.files.table import NumberedLine, Table, are_indices, is_number, is_word

_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average", "avg", "median", "minimum", "maximum"}
_TOTALS |= {"std", "stdev", "std dev", "standard deviation", "variance", "summe", "gesamt", "mittelwert"}
_MAY_BE_TOTALS = _TOTALS | {"min", "max", "count", "sd", "subtotal", "overall", "all"}


def usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(cells) for cells in reversed(rows))
    return widths.most_common(1)[0][0] if rows else 0


def _titles(rows: list[list[str]], width: int) -> int:
    """How many rows at the top are no part of the table."""
    filled = max(sum(map(bool, cells)) for cells in rows[-100:])
    for index, cells in enumerate(rows[:-1]):
        words = [cell for cell in cells if cell]
        if index and len(words) == filled and is_names(words) and any(map(is_number, rows[-1])):
            return index  # a full header, under rows that are not full
        if len(words) >= filled or not is_word(words[0]) or index > 20:
            break
    for index, cells in enumerate(rows[:-1]):
        words = [cell for cell in cells if cell]
        lone = len(words) == 1 < filled
        odd = not len(words) <= width <= len(cells) + 1 or (len(cells) < width and not is_names(words))
        if not (is_word(words[0]) and (lone or (odd and 2 * sum(map(is_word, words)) >= len(words)))):
            return index
    return len(rows) - 1


def rectangle(rows: list[NumberedLine], notes: Notes, is_headed: bool) -> list[NumberedLine]:
    """The rows below any title, all of one width, without the empty columns at either side."""
    if not rows:
        raise InputError("has no rows")
    width = usual_width([cells for _, cells in rows])
    titles = _titles([cells for _, cells in rows], width)
    for index, (_, cells) in enumerate(rows[:titles]):
        if all(map(is_number, " ".join(cells).replace(",", " ").split())):  # numbers alone are no title
            titles = min(titles, index)
    if titles and width == 2 and rows[titles - 1][1][:1] == [""] and len(rows[titles - 1][1]) == 2:
        titles -= 1  # the header of one column beside a row index
    notes += [
        Diagnostic("title_line", line=line, text=" ".join(cells).strip()) for line, cells in rows[:titles]
    ]
    rows = rows[titles:]
    if len(rows[0][1]) == width - 1 and (is_headed or is_names(rows[0][1])):
        # Either rows end in a delimiter, or they start with a name that has no heading, as R writes them.
        line, names = rows[0]
        rows[0] = line, ["", *names] if any(cells[-1] for _, cells in rows[1:]) else [*names, ""]
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            may_head = line == rows[0][0] and len(cells) == width - 1
            raise InputError(
                f"line {line}: {counted(len(cells), 'cell')} where most lines have {width}; mend or remove "
                f"the line, or set `delimiter`{'; if it is the header, add header: true' if may_head else ''}"
            )
    used = [index for index in range(width) if any(cells[index] for _, cells in rows)]
    return [(line, cells[used[0] : used[-1] + 1]) for line, cells in rows]


def is_names(cells: list[str]) -> bool:
    return len(cells) > 1 and all(map(is_word, cells))


def has_header(table: Table) -> bool:
    first, rest = table.rows[0], table.rows[1:100]
    indexed = not first[0] and all(row[0].isdecimal() or is_word(row[0]) for row in rest)  # as pandas writes
    numbered = next(filter(None, first)) == "0"
    if _numbers_a_matrix(first, table.rows[1:]) or (indexed and numbered and len(rest) > 1):
        return True
    numeric = [
        cell
        for index, cell in enumerate(first)
        if sum(not is_word(row[index]) for row in rest) > sum(is_word(row[index]) for row in rest)
    ]
    words, numbers = sum(map(is_word, numeric)), sum(map(is_number, numeric))
    if (words and numbers) or _counts_columns(table):
        if table.labelled_matrix():
            return True
        raise table.header_in_doubt()
    return words > 0


def _numbers_a_matrix(first: list[str], rest: list[list[str]]) -> bool:
    """Whether the first row holds the numbers of the nodes, above their symmetric matrix."""
    if not (len(rest) == len(set(first)) == len(first) > 2 and all(map(str.isdecimal, first))):
        return False
    diagonal = [row[index] for index, row in enumerate(rest)]
    could_be_edges = len(first) == 3 and any(cell.isdecimal() and int(cell) for cell in diagonal)
    return not could_be_edges and rest == [list(column) for column in zip(*rest, strict=True)]


def may_number_the_columns(rows: list[list[str]]) -> bool:
    """Whether the first row is 0, 1, 2, …; or whole numbers above columns that have none, such as years."""
    first, rest = rows[0], rows[1:100]
    if not all(map(str.isdecimal, first)):
        return False
    odd = [cell for index, cell in enumerate(first) if _are_fractions([row[index] for row in rest])]
    return first == list(map(str, range(len(first)))) or (len(rest) > 2 and len(set(odd)) > 1)


def _are_fractions(cells: list[str]) -> bool:
    return 10 * sum(is_number(cell) and not {*cell}.isdisjoint(".,") for cell in cells) >= 9 * len(cells)


def _counts_columns(table: Table) -> bool:
    """Whether the first row may be the 0, 1, 2, … that pandas writes for columns without names."""
    cells = [cell for cell in table.rows[0] if cell]
    if len(cells) > 3:
        return are_indices(cells[:-1])
    fractions = len(table.rows) > 1 and any(
        is_number(cell) and {*cell} & {*".,"} for cell in table.rows[1][:2]
    )
    return fractions and cells == [str(k) for k in range(len(cells))]


def doubt_totals(table: Table, notes: Notes) -> None:
    """Refuses a row that sums up those above it. One that only may, such as that of `Max`, gets a note."""
    firsts = [(row[0] or next(filter(None, row))).casefold().rstrip(".:") for row in table.rows]
    for name in sorted(_MAY_BE_TOTALS.intersection(firsts), key=firsts.index):
        row = table.rows[index := firsts.index(name)]
        has_only_numbers, is_once = sum(map(is_word, row)) == 1, firsts.count(name) == 1
        line, cell, below = table.lines[index], next(filter(None, row)), len(firsts) - index - 1
        if name in _TOTALS and is_once and (not below or (has_only_numbers and below < 8)):
            raise InputError(f"line {line}: {cell!r} looks like a row of totals; remove or rename it")
        if has_only_numbers and (is_once or "total" in name):
            notes.append(Diagnostic("row_like_totals", line=line, cell=cell))
