"""clusters.csv is written while the run goes on, with the bytes that one write at the end gives."""

import errno
import os
import threading

import polars as pl
import pytest

import clusterinf
from clusterinf.cli import main
from clusterinf.core import row_jackknife
from clusterinf.report.files import early_clusters
from tests.support import survey, write_spec

DATA = survey(clusters=60, smallest=6, largest=9)
SPECS = {
    "one model": {"formula": "y ~ x1 + x2"},
    "same columns": {"models": [{"name": y, "formula": f"{y} ~ x1"} for y in "yd"]},
    "a column a model": {
        "models": [{"name": x, "formula": f"y ~ {x}"} for x in ("x1", "x2", "d", "z1", "z2", "z3")]
    },
    "more columns": {
        "models": [
            {"name": "first", "formula": "y ~ x1", "diagnostics": "brief"},
            {"name": '=a,"b"', "formula": "y ~ x2"},
            {"name": "own", "formula": "y ~ x1", "model": "mean_group"},
            {"name": "logit", "formula": "binary ~ x1 + x2", "model": "logit"},
            {"name": "last", "model": "mean", "variables": "y"},
        ]
    },
}


@pytest.fixture
def in_pieces(monkeypatch):
    """Call it to have a small table written early. It gives the rows of each piece."""

    def apply():
        pieces, write = [], early_clusters.write_cluster_rows

        def counted(models, names, file, header):
            if not header:
                pieces.append(sum(len(columns["cluster"]) for _, columns in models))
            write(models, names, file, header)

        monkeypatch.setattr(early_clusters, "write_cluster_rows", counted)
        monkeypatch.setattr(early_clusters, "PIECE_CELLS", 1)
        monkeypatch.setattr(early_clusters, "PIECE_ROWS", 7)
        monkeypatch.setattr(early_clusters, "_COPIED_BYTES", 100)
        return pieces

    monkeypatch.setattr(row_jackknife, "_MANY_TERMS", 0)
    monkeypatch.setattr(row_jackknife, "_RUN_NUMBERS", 200)
    return apply


def written(folder, spec, data=DATA):
    clusterinf.run(spec | {"cluster": "g"}, data, out=folder)
    return (folder / "clusters.csv").read_bytes()


@pytest.mark.parametrize("linked", [True, False])
@pytest.mark.parametrize("label", ["{}", "=1,{}", "two\nlines {}"])
@pytest.mark.parametrize("name", SPECS)
def test_the_pieces_make_the_same_file(tmp_path, in_pieces, monkeypatch, name, label, linked):
    data = DATA.with_columns(g=pl.format(label, "g"))
    whole = written(tmp_path / "whole", SPECS[name], data)
    pieces = in_pieces()
    if not linked:  # as on a system that lacks the flag
        monkeypatch.setattr(os, "O_TMPFILE", 0, raising=False)
    if "\n" not in label or name in ("one model", "same columns"):  # only then must it start again
        monkeypatch.delattr(early_clusters, "write_clusters")
    assert written(tmp_path / "early", SPECS[name], data) == whole
    assert len(pieces) > 2 and sum(pieces) == pl.read_csv(whole).height
    early, late = ((tmp_path / each / "clusters.csv").stat() for each in ("early", "whole"))
    assert early.st_mode == late.st_mode
    assert sorted(os.listdir(tmp_path)) == ["early", "whole"]


def test_rows_are_written_before_the_last_cluster_is_measured(tmp_path, in_pieces, monkeypatch):
    in_pieces()
    begun, seen = threading.Event(), []
    write, runs = early_clusters.write_cluster_rows, row_jackknife.omitted_runs

    def writing(*given, **named):
        begun.set()
        write(*given, **named)

    def waiting(*given):
        for run in runs(*given):
            if run.clusters.stop == 60:
                seen.append(begun.wait(60))
            yield run

    monkeypatch.setattr(early_clusters, "write_cluster_rows", writing)
    monkeypatch.setattr(row_jackknife, "omitted_runs", waiting)
    written(tmp_path, SPECS["one model"])
    assert seen == [True]


def test_a_later_model_that_fails_leaves_nothing(tmp_path, in_pieces, capsys):
    DATA.write_parquet(tmp_path / "d.parquet")
    models = [{"name": "all"}, {"name": "none", "filter": "x1 > 99"}]
    spec = write_spec(tmp_path, data="d.parquet", formula="y ~ x1", cluster="g", models=models)
    in_pieces()
    assert main(["run", spec, "--out", str(tmp_path / "new" / "out")]) == 1
    assert "no row is left" in capsys.readouterr().err
    assert sorted(os.listdir(tmp_path)) == ["d.parquet", "spec.yaml"]


def test_a_piece_that_fails_is_never_a_gap(tmp_path, in_pieces, monkeypatch):
    whole = written(tmp_path / "whole", SPECS["one model"])
    pieces = in_pieces()
    write = early_clusters.write_cluster_rows

    def failing(*given, **named):
        if len(pieces) == 2:
            pieces.append(0)
            raise OSError(errno.ENOSPC, "No space left on device")
        write(*given, **named)

    monkeypatch.setattr(early_clusters, "write_cluster_rows", failing)
    assert written(tmp_path / "early", SPECS["one model"]) == whole
    assert 0 in pieces
