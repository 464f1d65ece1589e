"""`molecules yes`: each molecule becomes one particle, with a centre, a kind and an orientation.

The labels and all analyses then work on those particles as they do on atoms. An atom that is in no
molecule, or in a long chain, is a particle of its own.

| module | job |
|---|---|
| `elements.py` | which atom types are heavy atoms, hydrogens or massless sites |
| `ids.py`, `bonds.py` | the molecule ids of a frame, from bond lengths where it has none |
| `gathering.py` | bringing the atoms of each molecule to one rank, and the results back |
| `whole.py`, `chains.py` | joining a molecule across periodic faces; telling a long chain |
| `grouping.py` | those steps together, for a frame or a reference |
| `kinds.py` | the formula of a molecule, and the atoms that stand for it |
| `points.py` | its centre and orientation |
| `mixtures.py` | the solvents and scarce guests that the references do without |
| `references.py`, `particles.py` | the references and a frame as the classifier sees them |
| `finder.py`, `notes.py` | making the particles of each frame; what to say about them |
| `wording.py` | the reports of a run in molecules |
"""
