# The same packages as the lock. Install tipcast into it too; see docs/cluster.md.
name: tipcast
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - pip
  - pip:
      - --requirement requirements.lock
