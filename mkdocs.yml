site_name: fedglm
site_description: Generalized linear models across hospitals, with no row leaving a site
site_dir: build/manual
use_directory_urls: false  # so that the site also opens from a folder
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [tools/manual_hooks.py]
plugins: [search]
theme:
  name: material
  font: false  # no request leaves the page
  palette:
    primary: teal
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [style.css]
markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
nav:
  - Overview: index.md
  - Analyst:
      - Tutorial: analyst/tutorial.md
      - analyst/rare-events.md
      - analyst/cohorts.md
      - analyst/studies.md
      - Joining a federation: analyst/joining.md
      - analyst/jobs.md
      - analyst/formulas.md
      - analyst/choosing-a-method.md
      - analyst/inference.md
      - analyst/models.md
      - Random effects and clusters: analyst/random-effects.md
      - analyst/survival.md
      - analyst/selection.md
      - analyst/validation.md
      - analyst/approximate.md
      - analyst/r.md
      - analyst/differences-from-r.md
  - Custodian:
      - custodian/console.md
      - custodian/policy.md
      - custodian/members.md
      - custodian/strict-policy.md
      - custodian/across-jobs.md
      - custodian/approval-and-audit.md
      - custodian/rules-in-detail.md
      - custodian/threat-model.md
      - SECURITY.md
  - Administrator:
      - Setting up a site: administrator/setup.md
      - administrator/data.md
      - administrator/deployment.md
      - administrator/cluster.md
      - administrator/console.md
      - administrator/monitoring.md
      - administrator/backups.md
  - Operator:
      - Running a federation: operator/setup.md
      - operator/membership.md
      - operator/hub.md
  - Without a hub:
      - The operator: without-a-hub/operator.md
      - A site: without-a-hub/site.md
      - An analyst: without-a-hub/analyst.md
      - When a site joins or leaves: without-a-hub/membership.md
      - without-a-hub/hospital-authority.md
  - Contributor:
      - CONTRIBUTING.md
      - contributor/architecture.md
      - contributor/extending.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/calls.md
      - reference/results.md
      - reference/methods.md
      - reference/benchmarks.md
      - reference/comparison.md
      - reference/upgrading.md
