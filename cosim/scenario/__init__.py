"""From TOML files and overrides to one frozen, validated Scenario."""
