"""The version of the package."""

__version__ = "0.1.0"


def library_versions() -> dict[str, str]:
    """Return the versions on which the last digits of a release, and so its exact repetition, depend."""
    import platform
    from importlib.metadata import version

    libraries = ("numpy", "scipy", "pandas", "scikit-learn", "pyarrow", "rustworkx")
    return {"python": platform.python_version()} | {name: version(name) for name in libraries}
