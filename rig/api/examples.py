"""The rig files that `rig init` offers: the shipped ones, and one made for each built-in plant."""

from pathlib import Path

from rig.errors import InputError, suggest


def _shipped() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    # The wheel carries them inside the package. In a checkout they are beside it.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def example_names() -> dict[str, str]:
    """Each name with a one-line description."""
    from rig.api.templates import plant_descriptions

    names = {name: example_text(name).partition("\n")[0].lstrip("# ") for name in _shipped()}
    return names | {name: text for name, text in plant_descriptions().items() if name not in names}


def example_text(name: str) -> str:
    if path := _shipped().get(name):
        return path.read_text(encoding="utf-8")
    from rig.api.templates import plant_rig_text

    if name not in (names := example_names()):
        raise InputError(f"There is no example named '{name}'.", suggest(name, names))
    return plant_rig_text(name)


def copy_example(name: str, folder: Path) -> Path:
    name = name.removesuffix(".yaml")
    text = example_text(name)
    path = folder if folder.suffix in (".yaml", ".yml") else folder / f"{name}.yaml"
    if path.exists():
        raise InputError(
            f"{path} is already there, and was left as it is.",
            f"Name another folder: rig init {name} DIR",
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path
