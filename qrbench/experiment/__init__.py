"""An experiment from its YAML to its stored records: config, runner, metrics and the store."""
