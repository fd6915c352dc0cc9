"""Each test forks an interpreter of its own, which has none of the threads of DuckDB or Polars."""

from pathlib import Path

import pytest

from support import Server, run_python


@pytest.mark.parametrize("ending", ["db.close()", "del db, features; gc.collect()", "pass"])
def test_a_child_can_neither_use_nor_harm_its_parents_folder(tmp_path: Path, ending: str) -> None:
    program = f"""
        import gc, os, pathlib, sys, tidal
        folder = pathlib.Path(sys.argv[1])
        db = tidal.open(folder, schema={{"signal": [{{"name": "view"}}]}}, checkpoint_interval=3600)
        db.write("view", 1)
        features = db.features(["view.count.all"])
        table = db.top("view.count.all")

        def files():
            return {{path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}}

        before = files()
        if os.fork() == 0:
            for call in (lambda: features.read([1]), lambda: db.write("view", 1), lambda: db.views()):
                try:
                    call()
                except tidal.ForkError as error:
                    print("tidal serve" in str(error) and "tidal.connect" in str(error))
            print(len(table.to_dicts()))
            {ending}
            sys.exit()

        assert os.wait()[1] == 0
        assert files() == before
        try:
            tidal.open(folder)
        except tidal.LockedError:
            print("still locked")
        db.write("view", 1)
        print(features.read([1]))
    """
    said = run_python(program, tmp_path / "db").stdout.splitlines()
    assert said == ["True", "True", "True", "1", "still locked", "[[2.]]"]


def test_a_connection_goes_on_in_every_child(server: Server) -> None:
    program = """
        import os, sys, threading, tidal
        db = tidal.connect(sys.argv[1])
        db.apply_schema({"signal": [{"name": "view"}]})
        features = db.features(["view.count.all"])
        done = threading.Event()

        def read_meanwhile():
            while not done.is_set():
                assert features.read([99])[0, 0] == 0

        reader = threading.Thread(target=read_meanwhile)
        reader.start()
        for item in range(4):
            if os.fork() == 0:
                for written in range(1, 11 + item):
                    db.write("view", item)
                    assert features.read([item])[0, 0] == written
                db.close()
                sys.exit()
        assert [os.wait()[1] for _ in range(4)] == [0] * 4
        done.set()
        reader.join()
        print(features.read(range(4)).ravel())
    """
    assert run_python(program, server.url).stdout == "[10. 11. 12. 13.]\n"
