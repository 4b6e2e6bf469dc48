"""The output folder of `live`: a folder for each night, kept up to date for as long as the disk allows."""

import csv
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from obspy_tweek.atomic import STAGING_PREFIX, check_folder, keep_aside, scratch_in, write_text
from obspy_tweek.catalogue.columns import COLUMNS
from obspy_tweek.catalogue.read import CATALOGUE_NAME, MODEL_NAME, RUN_NAME, load, parts_in
from obspy_tweek.catalogue.table import Table, row_count, unix_time_s
from obspy_tweek.catalogue.write import cells_of, write_table
from obspy_tweek.errors import InputError, OutputError
from obspy_tweek.gis.geojson import write_layers
from obspy_tweek.io.notices import Notices
from obspy_tweek.maps.page import map_page
from obspy_tweek.maps.plot_call import PlotCall
from obspy_tweek.maps.scene import Scene
from obspy_tweek.maps.status import REFRESH_S, RENEWAL_S, Status, renew_status
from obspy_tweek.maps.tweeks import digest_scene
from obspy_tweek.outputs.growing import GrowingTable, append_features
from obspy_tweek.outputs.logbook import Logbook, Tally
from obspy_tweek.outputs.results import LAYER_FILES, run_record, write_summaries, write_tables
from obspy_tweek.overview.account import Account
from obspy_tweek.pipeline.batches import CLOCK, Done, Spans
from obspy_tweek.pipeline.labels import DOUBLED
from obspy_tweek.pipeline.night_job import Options
from obspy_tweek.pipeline.night_model import NightModel
from obspy_tweek.pipeline.survey import Survey
from obspy_tweek.words import counted

LATEST_NAME = "latest.html"
_NIGHTS = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"
_MOST_SHARE = 0.05  # Of the time, on a computer so slow that the pages take long.


@dataclass
class Call:
    """What the run was asked to do."""

    options: Options
    layers: bool
    inputs: Sequence[str]
    plot: PlotCall


class NightFolder:
    """Takes up a night where an earlier run left it. The folder is made when there is something to write."""

    def __init__(self, folder: Path, notices: Notices) -> None:
        self.folder, self.logbook, self._notices = folder, Logbook(folder), notices
        self._tables: dict[str, GrowingTable] = {}
        self._minute: Survey | None = None
        self.model: NightModel | None = None
        """One that is yet to be written."""
        self._fresh: list[Table] | None = None  # The rows that the layers lack, or None for all.
        for abandoned in folder.glob(f"{STAGING_PREFIX}*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        self.catalogue = self._table(CATALOGUE_NAME)
        try:
            self.tally = self._read_back()
        except ValueError:  # An earlier release or a spreadsheet wrote it.
            try:
                write_table(load(self.catalogue.record), self.catalogue.record)
            except InputError:
                self.catalogue.record.unlink()
                self.logbook.done.clear()
            if self.catalogue.path.exists():
                keep_aside(folder, [CATALOGUE_NAME])
            self.tally = self._read_back()
        self.catalogue.add(list(COLUMNS), ())

    def _table(self, name: str) -> GrowingTable:
        if name not in self._tables:
            self._tables[name] = GrowingTable(self.folder / name, self._notices.say)
        return self._tables[name]

    def _read_back(self) -> Tally:
        tally = Tally()
        for part in parts_in(self.catalogue.record):
            if list(part) != list(COLUMNS):
                raise ValueError("The catalogue has other columns than this version writes.")
            tally.add(part)
        return tally

    def add(self, found: Survey) -> Table:
        """Take a batch's results. Return the strokes that have no row yet, which wait in the `catalogue`."""
        for each in found.results:
            self.logbook.note(each.block, each.sferics)
            if each.outcome and len(each.flashes):
                each.flashes[self.tally.holds(each.outcome().rows, each.block.triggered)] = DOUBLED
        self._minute = self._minute or replace(found, results=[])
        self._minute.results += found.results
        if row_count(table := found.table()):
            self.tally.add(table)
            self.catalogue.add(list(COLUMNS), cells_of(table, COLUMNS))
            if self._fresh is not None:
                self._fresh.append(table)
        return table

    def save(self) -> None:
        """Write the minute's tables, the model, and then the logbook."""
        found, self._minute = self._minute, None
        if found:
            with scratch_in(self.folder) as scratch:
                write_tables(replace(found, faults=self.logbook.faults), scratch)
                for path in scratch.iterdir():
                    with path.open(encoding="utf-8", newline="") as file:
                        self._table(path.name).add(next(reader := csv.reader(file)), reader)
        for table in self._tables.values():
            table.write()
        if self.model:
            self.model.write(self.folder / MODEL_NAME)
            self.model = None
        self.logbook.save(finished=False)

    def refresh(self, call: Call, status: Status | None) -> None:
        """Bring the layers, the pages and run.json up to date. With no `status`, the night is finished."""
        fresh, self._fresh = self._fresh, None
        self.catalogue.write()
        if call.layers:
            for layer, name in LAYER_FILES.items():
                if fresh is None or not append_features(self.folder / name, fresh, layer):
                    write_layers(parts_in(self.catalogue.record), {layer: self.folder / name})
        self._fresh = []
        logbook, digest, warnings = self.logbook, self.tally.whole(), list(self._notices.recent)
        entries, rows = logbook.entries, digest.sample
        # The charts place a row by its offset, and a pipe's offsets begin again with each restart.
        zero_ns = entries[0].start_ns if entries else 0
        is_piped = (rows["file"] == "") & ~np.isnat(rows["time"])
        offsets_s = np.where(is_piped, unix_time_s(rows) - zero_ns / 1e9, rows["offset_s"])
        found = Survey(NightModel(), [entry.charted(zero_ns) for entry in entries], faults=logbook.faults)
        found.receivers, found.recorded_s = logbook.receivers, sum(entry.duration_s for entry in entries)
        plot = call.plot.with_model(self.folder) if (self.folder / MODEL_NAME).exists() else call.plot
        account = Account(found.results, found.sferics, call.options.method, warnings, (), plot, found.faults)
        account = replace(account, receivers=found.receivers, has_samples=False)
        name = f" at {entries[-1].name}" if entries and entries[-1].name else ""
        title, links = f"Tweeks{name}, night of {self.folder.name}", {f"../{LATEST_NAME}": "Latest"}
        charted = replace(digest, sample=rows | {"offset_s": offsets_s})
        write_summaries(charted, (), self.folder, title, account, call.layers, links, status)
        used = [{"files": [], "settings": logbook.settings}] if logbook.settings else []
        record = run_record(
            found, digest, replace(account, problems=warnings), call.options.faint, call.inputs, used
        )
        write_text(self.folder / RUN_NAME, record)


class Output:
    """Holds the folder's lock. It adds what earlier runs have done to `done`, and finishes their nights."""

    def __init__(self, folder: Path, call: Call, notices: Notices, done: Done) -> None:
        check_folder(folder)
        self.folder, self._call, self._notices = folder, call, notices
        self._lock = FileLock(folder / ".live.lock", thread_local=False)
        self._nights: dict[str, NightFolder] = {}  # The present one is the last.
        self._shown: Status | None = None
        self._due_s = 0.0
        self.has_news = self._is_failing = False
        self.summaries: dict[str, str] = {}
        """A line on each of the last nights that were finished."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=1)
        except Timeout as error:
            raise OutputError(
                f"Another run is writing in {folder}. Stop it, or choose another folder."
            ) from error
        except OSError as error:
            raise OutputError(f"Cannot write in {folder}: {error.strerror}. Choose another place.") from error
        for path in sorted(filter(Path.is_dir, folder.glob(_NIGHTS))):
            logbook = Logbook(path)
            for key, own in (logbook if logbook.is_finished else self.begin(path.name).logbook).done.items():
                for span in own.spans:
                    done.spans[key].add(*span)
        done.earlier = Spans(done.spans[CLOCK].spans)

    def begin(self, name: str) -> NightFolder:
        """Turn to another night."""
        try:
            night = self._nights.pop(name, None) or NightFolder(self.folder / name, self._notices)
        except OutputError:
            raise
        except OSError as error:
            raise OutputError(
                f"Cannot go on with {self.folder / name}: {error.strerror}. Mend or move it."
            ) from error
        with self.surviving():
            self._finish(list(self._nights))
        self._nights[name], self._due_s, self.has_news = night, 0.0, True
        return night

    def _finish(self, names: Sequence[str]) -> None:
        for name in names:
            night = self._nights[name]
            if night.logbook.entries or night.folder.exists():
                night.save()
                night.refresh(self._call, None)
                night.logbook.save(finished=True)
                digest = night.tally.whole()
                self.summaries = dict(list(self.summaries.items())[-2:])
                self.summaries[name] = (
                    f"{night.folder} holds {counted(digest.counts['located'], 'located stroke')} "
                    f"and {counted(row_count(digest.storms), 'storm')}."
                )
            del self._nights[name]

    def refresh(self, status: Status) -> None:
        """Write the pages if that is due, or else only their status if that has changed."""
        began_s, shown = time.monotonic(), self._shown
        is_old = shown is None or status.updated_s > shown.updated_s + RENEWAL_S
        if self._nights and began_s >= self._due_s and (self.has_news or self._is_failing or is_old):
            with self.surviving():
                *others, name = self._nights
                self._finish(others)
                if self._nights[name].logbook.entries:
                    self._nights[name].refresh(self._call, status)
                    self._write_latest(self._nights[name], status)
                if self._is_failing:
                    self._notices.say(f"{self.folder} can be written again, and is up to date.")
                self.has_news = self._is_failing = False
            self._due_s = began_s + max(REFRESH_S, (time.monotonic() - began_s) / _MOST_SHARE)
        if is_old or (shown and replace(shown, updated_s=status.updated_s) != status):
            self._show(status)

    def _write_latest(self, night: NightFolder, status: Status) -> None:
        scene = digest_scene(night.tally.latest(), "Latest lightning", call=self._call.plot)
        links = {f"{night.folder.name}/index.html": "The whole night"}
        write_text(self.folder / LATEST_NAME, map_page(scene, links, status))

    def _show(self, status: Status) -> None:
        """Renew the status on the live pages. A full disk is reported where rows wait for it."""
        self._shown, latest = status, self.folder / LATEST_NAME
        with suppress(OSError):
            if not latest.exists():
                write_text(
                    latest, map_page(Scene(0, "", notes=["Nothing has been heard yet."]), status=status)
                )
            for page in (
                latest,
                *(page for name in self._nights for page in self.folder.glob(f"{name}/*.html")),
            ):
                renew_status(page, status)

    @contextmanager
    def surviving(self) -> Iterator[None]:
        """Report a failure to write, and go on."""
        try:
            yield
        except OSError as error:
            self._is_failing = True
            self._notices.event("disk", f"{self._cause(error)} The run goes on, with {self._fate()}.")

    def _cause(self, error: OSError) -> str:
        if isinstance(error, OutputError):
            return str(error)
        return f"Cannot write in {self.folder}: {error.strerror or error}. Free some space."

    def _fate(self) -> str:
        tables = [night.catalogue for night in self._nights.values()]
        waiting, lost = sum(len(each.waiting) for each in tables), sum(each.lost for each in tables)
        return f"{counted(waiting, 'row')} waiting" + (f" and {lost} lost" if lost else "")

    def close(self, status: Status) -> None:
        """Finish every night. Raises `OutputError` if that fails."""
        try:
            for night in list(self._nights.values())[-1:]:
                if night.logbook.entries:
                    self._write_latest(night, status)
            self._finish(list(self._nights))
        except OSError as error:
            raise OutputError(f"{self._cause(error)} The run ends with {self._fate()}.") from error
        finally:
            if (self.folder / LATEST_NAME).exists():
                self._show(status)
            self._lock.release()
