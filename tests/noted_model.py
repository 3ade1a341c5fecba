"""An estimator that notes each fit in ./fits.log, and can be made to stall or to fail."""

import hashlib
import time
from pathlib import Path

from sklearn.naive_bayes import GaussianNB


class Noted(GaussianNB):
    def fit(self, values, labels):
        stall, countdown = Path(f"stall-at-{self.var_smoothing}"), Path("interrupt-after")
        log = Path("fits.log")
        log.touch()
        if stall.exists():
            stall.unlink()
            time.sleep(600)
        if countdown.exists() and len(log.read_text().splitlines()) >= int(countdown.read_text()):
            countdown.unlink()
            raise KeyboardInterrupt
        super().fit(values, labels)
        examples = hashlib.sha256(values.tobytes() + labels.tobytes()).hexdigest()
        with log.open("a") as lines:
            print(self.var_smoothing, len(labels), examples, file=lines)
        return self
