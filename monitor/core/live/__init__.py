"""The figures of a running monitor, kept up to date as events arrive."""
