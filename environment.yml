# From the checkout: conda env create --file environment.yml
name: rinfer
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.10
  # R 4.5 works with both the older and the newer releases of rpy2.
  - r-base=4.5
  - r-rpart
  - r-randomforest
  - rpy2>=3.5.17
  - charset-normalizer>=3.3
  - cloudpickle>=3
  - joblib>=1.4
  - matplotlib-base>=3.8
  - numba>=0.60
  - numpy>=1.26
  - openpyxl>=3.1
  - pandas>=2.2
  - pyarrow>=16,!=19.0.0
  - pyreadstat>=1.2.7
  - scikit-learn>=1.6
  - scipy>=1.11
  - threadpoolctl>=3.1
  - tqdm>=4.66
  # Clusters
  - distributed>=2024.8
  # Tests and linters
  - hatchling>=1.27
  - mypy
  - polars
  - psutil>=6
  - pytest>=8
  - pytest-xdist
  - python-build
  - pyyaml
  - r-lintr
  - r-mass
  - r-nlme
  - r-ranger
  - ruff
  - pip
  - pip:
      - --editable .
