"""Ways to share a sample out among the ranks, for the programs that compare those with one rank."""


def shuffled_shares(atoms, comm, random):
    """Gives the name of each split, and the indices of this rank's atoms in a random order."""
    heights = atoms.positions[:, 0].argsort().argsort()
    for split, owners in {
        "slabs": heights * comm.size // len(atoms),
        "an empty rank": heights * (comm.size - 1) // len(atoms) + 1,
    }.items():
        order = random.permutation(len(atoms))
        yield split, order[owners[order] == comm.rank]
