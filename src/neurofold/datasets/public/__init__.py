"""The public data sets. Each module has `CLASSES`, `LAYOUT`, `SOURCE` and `find(files)`.

All but `emglab`, whose files are plain WFDB, also have `read(entry)`.
"""

from neurofold.datasets.public import bnci_p300, csu, emglab, msu, uci_erp

PUBLIC = {"emglab": emglab, "bnci_p300": bnci_p300, "csu": csu, "uci_erp": uci_erp, "msu": msu}
