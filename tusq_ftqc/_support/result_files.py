"""Result files in sinter's CSV format: reading them as they are found, and appending so that a kill loses nothing."""

import collections
import csv
import io
import json
import os
import re
from collections.abc import Container, Iterable, Iterator

import sinter

from tusq_ftqc._support import system
from tusq_ftqc._support.arguments import warn
from tusq_ftqc._support.text_files import Path, read_text, split_lines

_COLUMNS = [name.strip() for name in sinter.CSV_HEADER.split(",")]


def merged(results: Iterable[sinter.TaskStats]) -> dict[str, sinter.TaskStats]:
    totals: dict[str, sinter.TaskStats] = {}
    for result in results:
        totals[result.strong_id] = totals[result.strong_id] + result if result.strong_id in totals else result
    return totals


def read_results(path: Path) -> list[sinter.TaskStats]:
    """The file's results. An unreadable last line with no end, as a killed sweep leaves, is left out with a warning."""
    with open(path, "rb") as file:
        results, torn = _parse(read_text(file), path, ())
    if torn:
        warn(f"{torn} The line is left out.")
    return results


class ResultFile:
    """A file that is locked, read, and then appended to a whole line at a time."""

    def __init__(self, path: Path, with_custom_counts: Container[str]) -> None:
        """`with_custom_counts` holds the strong ids whose results are incomplete without that column."""
        os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
        self._file = open(path, "a+b", buffering=0)  # noqa: SIM115 - it is open until close()
        try:
            self._lock(path)
            self._file.seek(0)
            data = self._file.readall()
            text = read_text(io.BytesIO(data))
            self.results, torn = _parse(text, path, with_custom_counts)
            is_only_a_torn_line = torn and not self.results and "\n" not in text.strip()
            if not is_only_a_torn_line:
                self._check_can_append(data, text, path)
            if torn:
                end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
                warn(f"{torn} The line is moved to {_set_aside(data[end:], path)}.")
                data = data[:end]
                self._file.truncate(end)
            if data and not data.endswith(b"\n"):
                self._write("")
            if not read_text(io.BytesIO(data)).strip():
                self._file.truncate(0)
                self._write(sinter.CSV_HEADER)
        except BaseException:
            self._file.close()
            raise

    def append(self, stats: sinter.TaskStats) -> None:
        self._write(stats.to_csv_line())

    def close(self) -> None:
        self._file.close()

    def _lock(self, path: Path) -> None:
        try:
            system.lock(self._file.fileno())
        except BlockingIOError:
            raise ValueError(
                f"{os.fspath(path)} is in use by another sweep. Wait for it, or name another file."
            ) from None
        except OSError:
            # Some cluster file systems have no locks.
            pass

    @staticmethod
    def _check_can_append(data: bytes, text: str, path: Path) -> None:
        header = next(iter(text.strip().splitlines()), sinter.CSV_HEADER)
        if [name.strip(' "') for name in header.lower().split(",")] != _COLUMNS or b"\0" in data:
            raise ValueError(
                f"{os.fspath(path)} can be read, but its columns or its encoding are not those that new rows would "
                "have. Pass it as existing data (--existing_data_filepaths), and save to another file."
            )

    def _write(self, line: str) -> None:
        data = f"{line}\n".encode()
        while data:
            data = data[self._file.write(data) :]


def _set_aside(line: bytes, path: Path) -> str:
    """Appends it to a file beside the results, and waits until it is on the disk."""
    aside = f"{os.fspath(path)}.unreadable"
    with open(aside, "ab") as file:
        file.write(line + b"\n")
        file.flush()
        os.fsync(file.fileno())
    return aside


def _parse(text: str, path: Path, with_custom_counts: Container[str]) -> tuple[list[sinter.TaskStats], str | None]:
    """The results, and what is wrong with the last line if it has no end and is left out."""
    lines = split_lines(text)

    def torn(problem: str) -> str:
        cause = problem.partition(". ")[0].rstrip(".")
        return f"{os.fspath(path)}: line {len(lines)} was cut short or mistyped. {cause}."

    if len(lines) == 1 and sinter.CSV_HEADER.startswith(text) and text != sinter.CSV_HEADER:
        return [], torn("It is part of a header") if text else None
    results: list[sinter.TaskStats] = []
    header: list[str] = []
    delimiter = ","
    for number, line in enumerate(lines, start=1):
        is_unterminated = number == len(lines)
        if number == 1 and re.fullmatch("sep=.", line):
            continue
        if not line.strip(" \t,;"):
            if is_unterminated and line and header:
                return results, torn("It has no values")
            continue
        try:
            if not header:
                delimiter = max(",;\t", key=line.count)
                header = _read_header(_split(line.lower(), delimiter))
            elif (fields := _split(line, delimiter)) != header:
                result = _read_result(header, fields)
                if (
                    is_unterminated
                    and not result.custom_counts
                    and _should_have_counts(result, results, with_custom_counts)
                ):
                    return results, torn("It lacks its custom counts")
                results.append(result)
        except (ValueError, csv.Error) as error:
            if is_unterminated and header and not isinstance(error, _BadValue):
                return results, torn(str(error))
            raise ValueError(f"{os.fspath(path)}: line {number}: {error}") from None
    return results, None


class _BadValue(ValueError):
    """A fault that cutting a line short cannot cause."""


def _should_have_counts(result: sinter.TaskStats, earlier: list[sinter.TaskStats], known: Container[str]) -> bool:
    # A line cut just before its last column looks whole.
    return result.strong_id in known or any(old.strong_id == result.strong_id and old.custom_counts for old in earlier)


def _split(line: str, delimiter: str) -> list[str]:
    # Gap histograms make long fields.
    csv.field_size_limit(max(csv.field_size_limit(), len(line)))
    reader: Iterator[list[str]] = csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True)
    return [field.strip() for field in next(reader)]


def _read_header(names: list[str]) -> list[str]:
    if missing := [name for name in _COLUMNS[:-1] if name not in names]:
        raise ValueError(f"This is not the header of a results file: it lacks the column '{missing[0]}'.")
    return names


def _read_result(header: list[str], fields: list[str]) -> sinter.TaskStats:
    if len(fields) != len(header):
        raise ValueError(f"The row has {len(fields)} fields, and the header {len(header)}. Mend or remove it.")
    if any("\ufffd" in field for field in fields):
        raise _BadValue("The row has text in an unknown encoding. Save the file as UTF-8.")
    by_name = dict(zip(header, fields, strict=True))
    for name in ("shots", "errors", "discards"):
        if not re.fullmatch("[0-9]+", by_name[name]):
            raise _BadValue(
                f"{name} is '{by_name[name]}', not a plain whole number. A spreadsheet may have rounded it: use the "
                "file as it was written."
            )
    shots, errors, discards = int(by_name["shots"]), int(by_name["errors"]), int(by_name["discards"])
    if errors + discards > shots:
        raise _BadValue("The errors and discards are more than the shots. Mend or remove the row.")
    if not re.fullmatch(r"[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]+)?", by_name["seconds"]):
        raise _BadValue(f"seconds is '{by_name['seconds']}', not a number. Mend or remove the row.")
    try:
        metadata, custom_counts = json.loads(by_name["json_metadata"]), json.loads(by_name.get("custom_counts") or "{}")
    except (ValueError, RecursionError):
        raise ValueError("json_metadata or custom_counts is not valid JSON. Mend or remove the row.") from None
    if not isinstance(custom_counts, dict) or not all(type(count) is int for count in custom_counts.values()):
        raise ValueError("custom_counts must map names to whole numbers. Mend or remove the row.")
    return sinter.TaskStats(
        strong_id=by_name["strong_id"],
        decoder=by_name["decoder"],
        json_metadata=metadata,
        shots=shots,
        errors=errors,
        discards=discards,
        seconds=float(by_name["seconds"].replace(",", ".")),
        custom_counts=collections.Counter(custom_counts),
    )
