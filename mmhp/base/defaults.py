"""The defaults that both the code and ``--help`` need. The sizes and the channel's figures are the paper's."""

ANTENNAS = 128
USERS = 16
SUBCARRIERS = 16
PATHS = 4
TAPS = 4
PATH_LOSS = 0.25
FIRST_PATH_POWER = 1.0
OTHER_PATH_POWER = 0.1
SPACING = 0.5
PRESET = "paper"
PRECODER = "mmse"
SNR_DB = "-10:2:20"
DRAWS = 2000
CANDIDATES = 4
PROBES = 32
PAPER_SCHEMES = ("hungarian", "two-stage", "somp", "fully-digital")
SCHEDULERS = ("hungarian", "strongest-users", "random-users")
DELAYS_PER_CHAIN = 8
RF_CHAIN_MW = 200.0
PHASE_SHIFTER_MW = 20.0
DELAY_MW = 100.0
BASEBAND_MW = 300.0
TRANSMIT_MW = 1000.0
