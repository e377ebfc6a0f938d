"""The rules that turn a project's years into one net cost."""
