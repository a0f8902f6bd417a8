"""Ships the top-level configs/ inside the package, which pyproject.toml alone cannot say."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["l2o", "l2o.*"]), "l2o.configs"],
    package_dir={"l2o.configs": "configs"},
    package_data={"l2o.configs": ["**/*.yaml"]},
    include_package_data=False,
)
