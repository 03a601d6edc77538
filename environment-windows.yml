# From the checkout: conda env create --file environment-windows.yml
# conda-forge has no rpy2 for Windows, so pip adds it, with rinfer's other dependencies.
name: rinfer
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.10
  - r-base=4.5
  - r-rpart
  - r-randomforest
  - pip
  - pip:
      - rpy2>=3.6
      - .
