"""Run the command line in this process."""

import json

from rinfer.cli import main


def run_for_json(capsys, arguments, status=0):
    """Return the JSON with standard error as "err", or only that if the command is to fail."""
    found = main([*arguments.split(), "--format", "json"])
    out, err = capsys.readouterr()
    assert found == status, err
    return err if status else json.loads(out) | {"err": err}
