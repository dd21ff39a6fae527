"""Study and configuration files: validation, defaults and what each stage depends on."""
