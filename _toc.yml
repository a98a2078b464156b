format: jb-book
root: book/intro
parts:
  - caption: Theory
    numbered: 1
    chapters:
      - file: book/families
      - file: book/extended_glm
      - file: book/dropout_mean
      - file: book/dropout_dispersion
      - file: book/exact_objective
      - file: book/estimand
      - file: book/any_likelihood
  - caption: Approximations
    numbered: 1
    chapters:
      - file: book/constant
      - file: book/taylor
      - file: book/lognormal
      - file: book/quasi
  - caption: The paper's study
    numbered: 1
    chapters:
      - file: book/fitting
      - file: book/simulation
      - file: book/ranking
      - file: book/berlin
  - caption: Practice
    numbered: 1
    chapters:
      - file: book/own_data
      - file: book/analyses
      - file: book/shapes
      - file: book/automatic
      - file: book/intervals
      - file: book/real_data
      - file: book/rare
      - file: book/cluster
      - file: book/performance
  - caption: Reference
    chapters:
      - file: book/relatives
      - file: book/claims
      - file: book/notation
      - file: book/formulas
      - file: book/api
        sections:
          - file: book/api/estimator
          - file: book/api/distributions
          - file: book/api/search
          - file: book/api/studies
      - file: book/contributing
      - file: book/bibliography
