"""The command that lists the examples, or writes one."""

from pathlib import Path

from tagbayes.document import Content, Document
from tagbayes.errors import InputError
from tagbayes.examples import catalogue, example
from tagbayes.inference.progress import show


def show_or_write(name: str | None, out: Path | None) -> None:
    """Write an example and say what to run next, or with no `name` list them all."""
    examples = catalogue()
    if name is None:
        if out:
            raise InputError(f"Name the example to write in {out}: {', '.join(examples)}.")
        simulated = {n: each["about"] for n, each in examples.items() if "needs" not in each}
        public = {n: each["about"] for n, each in examples.items() if "needs" in each}
        sections: list[tuple[str, Content]] = [
            ("", "To write one, run: tagbayes example NAME --out DIR"),
            ("Ready to run, on simulated data", simulated),
            ("For public data, which you fetch yourself", public),
        ]
        show(Document("Examples", sections))
        return
    folder, entry = example(name, out), examples[name]
    show(f"Wrote {', '.join(entry['files'])} in {folder}.")
    if "needs" in entry:
        show(f"The data are not included. Put these there too: {entry['needs']}.")
    else:
        show("The data are SIMULATED.")
    show(f"Go to that folder, and run:\n  {entry['run']}")
