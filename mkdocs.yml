site_name: sme-impact
exclude_docs: |
  /tools/*.py
  /tutorial/
  __pycache__/
hooks: [docs/tools/hooks.py]
extra_css: [tools/site.css]
plugins:
  - search:
      separator: '[\s\-.,]+'  # So that `pd_floor` finds `irb.pd_floor`.
  - offline

theme:
  name: material
  font: false  # Web fonts would be a request to another host.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: blue grey
extra:
  generator: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: README.md
  - Tutorial: tutorial.md
  - How to:
      - Read a bank's file: registers.md
      - Answer a doubt: doubts.md
      - Write a layout: layouts.md
      - Weigh a whole bank: assets.md
      - Give guarantees and collateral: mitigation.md
      - Score unrated firms: scoring.md
      - Keep a project file: project.md
      - Change the rules: rules.md
      - Measure a reform: impact.md
      - Compare all rule sets: regimes.md
      - Send a report: report.md
      - Query the results: analysts.md
      - Explain a figure: explain-and-compare.md
      - Reconcile with a bank: reconcile.md
      - Work out capital ratios: solvency.md
      - Measure market risk: market.md
      - Measure liquidity: liquidity.md
      - Run a stress test: stress.md
      - Project losses and capital: projection.md
      - Follow the quarters: history.md
      - Run every night: operations.md
      - Call it from Python: python.md
  - Methods:
      - Glossary: glossary.md
      - Formulas: formulas.md
      - Coverage of the law: coverage.md
      - The study: study.md
      - Concentration: concentration.md
      - Operational risk: operational-risk.md
      - Performance: performance.md
  - Reference:
      - Commands: reference/commands.md
      - Input columns: reference/columns.md
      - Tables: reference/tables.md
      - Flags and codes: reference/codes.md
      - Rule keys: reference/rule-keys.md
      - Sources of the rules:
          - reference/rules/basel1.md
          - reference/rules/cp3.md
          - reference/rules/cp3-annex.md
          - reference/rules/cp3-ead.md
          - reference/rules/basel2.md
          - reference/rules/crr.md
          - reference/rules/basel3.md
          - reference/rules/crr3.md
      - Rating scales: reference/scales.md
  - The project:
      - Design: design.md
      - Contributing: contributing.md
      - Changelog: CHANGELOG.md
