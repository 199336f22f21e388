"""`qrbench list`."""

import click


@click.command("list")
def list_command() -> None:
    """List the shipped configs, the methods, the kinds of standard error, the data and the metrics."""
    from qrbench.data.datasets import DATASETS
    from qrbench.data.sources import MODELS
    from qrbench.display.text import notes
    from qrbench.experiment.config.catalogue import METRICS
    from qrbench.experiment.config.document import read_document
    from qrbench.experiment.config.shipped import shipped_configs
    from qrbench.methods.registry import METHODS
    from qrbench.model.choice import all_standard_errors

    sections = {
        "Configs": {name: read_document(path).data["title"] for name, path in shipped_configs().items()},
        "Methods": {name: method.summary for name, method in METHODS.items()},
        "Standard errors": {name: kind.summary for name, kind in all_standard_errors().items()},
        "Data sets": {name: dataset.summary for name, dataset in DATASETS.items()},
    }
    for heading, entries in sections.items():
        lines = [f"  {name:<17}{text}" for name, text in entries.items()]
        click.echo("\n".join([f"{heading}:", *lines, ""]))
    click.echo(notes([f"Models: {', '.join(MODELS)}", f"Metrics: {', '.join(METRICS)}"]))
