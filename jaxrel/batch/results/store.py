"""Run a plan into a file, so that no stop loses more than the chunks under way."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from jaxrel.batch.execution.devices import Setting, Workers
from jaxrel.batch.execution.runner import Chunk, chunk_size, solve_chunks
from jaxrel.batch.execution.solving import Columns
from jaxrel.batch.results.journal import OutputError, journal_folder, open_journal
from jaxrel.batch.results.percentiles import PercentileRows
from jaxrel.batch.results.writers import FORMAT_VERSION, ResultsFile
from jaxrel.batch.spec.plan import Plan

_IDENTITY = ("fingerprint", "precision", "device", "versions")


def origin_of(plan: Plan, spec_text: str, setting: Setting) -> dict[str, Any]:
    """What a results file records about itself."""
    return {
        "format_version": FORMAT_VERSION,
        "spec": spec_text,
        "versions": setting.versions,
        "device": setting.device,
        "precision": setting.precision,
        "fingerprint": plan.fingerprint,
        "layout": plan.layout(),
    } | ({"labels": plan.labels} if plan.labels else {})


def summary_path(out: Path) -> Path:
    return out.with_name(f"{out.stem}.summary{out.suffix}")


def is_complete(plan: Plan, out: Path, about: dict[str, Any]) -> bool:
    """Whether this very run has been done."""
    records = [file.recorded() for file in _files(plan, out)]
    return all(record.get(name) == about[name] for record in records for name in _IDENTITY)


def drop_leftovers(out: Path, about: dict[str, Any]) -> None:
    """Remove the leftovers of a run that was killed just after its file appeared."""
    if journal_folder(target := ResultsFile(out).target).is_dir():
        with suppress(OutputError, OSError), open_journal(target) as journal:
            journal.drop_if_of({name: about[name] for name in _IDENTITY})


def relabel(plan: Plan, out: Path, about: dict[str, Any]) -> bool:
    """Give a complete run's files this spec's labels, and tell whether they had others."""
    files = _files(plan, out)
    if all(file.recorded().get("labels") == about.get("labels") for file in files):
        return False
    with open_journal(files[0].target) as journal:
        if not is_complete(plan, out, about):
            raise OutputError("another run has just replaced it. Choose another name.")
        for file, own in zip(files, (about, about | {"summary": True}), strict=False):
            file.rewrite(journal.folder, own)
    return True


def run_into(
    out: Path,
    plan: Plan,
    about: dict[str, Any],
    workers: Workers,
    *,
    force: bool,
    points_a_chunk: int | None,
    watch: Callable[[Iterator[Chunk]], Iterator[Chunk]],
    on_summary: Callable[[Columns], None],
    on_progress: Callable[[float], object] = lambda passes: None,
) -> None:
    """The file is built from the journal's chunks and the new ones alike, as they come."""
    files = _files(plan, out)
    size = (
        max(points_a_chunk // plan.pass_shape[0], 1)
        if points_a_chunk
        else chunk_size(plan, workers.setting)
    )
    with open_journal(files[0].target) as journal, ExitStack() as stack:
        size = journal.begin({name: about[name] for name in _IDENTITY}, size, force)
        for file, own in zip(files, (about, about | {"summary": True}), strict=False):
            file.open(journal.folder, own, force)
            stack.callback(file.abandon)
        bands = PercentileRows(plan, journal.folder) if plan.sample else None
        if bands:
            stack.callback(bands.close)
        for chunk in watch(solve_chunks(plan, workers, size, journal, on_progress)):
            files[0].write(chunk.columns)
            for rows in bands.rows(chunk) if bands else ():
                files[1].write(rows)
                on_summary(rows)
        for file in files:
            file.finish()
        journal.check_held()
        for file in reversed(files):
            file.publish()
        journal.clear()


def _files(plan: Plan, out: Path) -> list[ResultsFile]:
    return [ResultsFile(path) for path in ([out, summary_path(out)] if plan.sample else [out])]
