"""The names that the hosts use for themselves, and that an added analysis therefore cannot have.

They are listed here so that a clash gets the same error in every host. A test keeps them complete.
"""

_OF_CLASSIFIER = """
    refs analyses outputs types only radius neighbours spacing weight threshold rule sigma
    significance threads tolerance substrate watch self molecule_points chain_length
"""
_OF_RUN = """
    ref lmp callback every id group substrate_group hook log append distances trigger hold history
    history_file
"""
_OF_COMMAND = """
    context files frames dimension cell structure skip_damaged output json details picture plane
    slice colour color progress no_progress no_pvalues keep_columns help
"""
_IN_DUMPS = "id type element mass masses species pos x y z label distance"
_IN_LOG = """
    step time atoms volume clusters largest centre_x centre_y centre_z gyration nucleated
    first_passage elapsed
"""
_IN_JSON = "frame counts link"
_ON_RESULT = """
    phases labels distances cluster_count notes memory atom_count fractions columns totals ids
    added declared of possible_columns possible_totals is_substrate molecule_ids is_first_atom
    atoms_seen particle_count once_each
"""
# The LAMMPS variables _ID_NAME of the totals share their prefix with these.
_HIDDEN_VARIABLES = "ramp read group substrate_group"
# The script's own variables crgw_args and crgw_launcher have the prefix of the outputs.
_SCRIPT_VARIABLES = "args launcher"

RESERVED_KEYWORDS = frozenset(f"{_OF_CLASSIFIER} {_OF_RUN} {_OF_COMMAND}".split())
RESERVED_OUTPUTS = frozenset(
    f"{_IN_DUMPS} {_IN_LOG} {_IN_JSON} {_ON_RESULT} {_HIDDEN_VARIABLES} {_SCRIPT_VARIABLES}".split()
)
# In the log, the name of a phase follows each of these.
RESERVED_PREFIXES = ("count_", "fraction_", "largest_")
