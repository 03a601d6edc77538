"""Reading a file that a test has just written."""

from rinfer.reading import FileOptions, read_table


def contents(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def read(path, content=None, expected=("y",), **more):
    """The keywords are those of FileOptions and of read_table."""
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    options = {name: more.pop(name) for name in list(more) if hasattr(FileOptions, name)}
    return read_table(path, expected, FileOptions(**options), **more)


def read_points(path, data, content=None, **more):
    X = data.frame.drop(columns="y")
    return contents(read(path, content, list(X), like=X, units=data.units, **more).frame)
