"""Run one job: python -m tipcast.stages LOG, with its stage and its files as JSON lines on stdin.

They can be too long for arguments.
"""

import gc
import importlib
import json
import os
import sys
import time
import traceback
from pathlib import Path

from tipcast.errors import InputError, located
from tipcast.files import write_text
from tipcast.progress import listening, seldom
from tipcast.running.messages import FAULT_STATUS, FAULTS_REPORTED, WATCHED, fault_file, tell
from tipcast.running.receipts import STAMP, Receipt


def main(log_path: Path) -> int:
    """Run the stage. A fault of the user's becomes one message, and a bug keeps its traceback."""
    from tipcast.stages.job import Job

    (stage, files), began = map(json.loads, sys.stdin), time.monotonic()
    module, function = f"tipcast.stages.{stage['stage']}".rsplit(".", 1)
    files["input"].pop(STAMP)
    log_path.with_suffix(".json").unlink(missing_ok=True)
    receipt = Receipt.of(log_path.parents[1], stage, files)
    with log_path.open("w", encoding="utf-8") as log:
        print(json.dumps(stage | files, indent=2), file=log, flush=True)
        job = Job(**files, settings=stage["settings"], log=log)
        pause = 1 if WATCHED in os.environ else 10
        progress = seldom(
            lambda text: job.say(f"{log_path.stem}, {text}", "progress"), pause, pause
        )
        try:
            with located(job.study), listening(progress):
                getattr(importlib.import_module(module), function)(job)
        except InputError as error:
            print(f"error: {error}", file=log)
            write_text(fault_file(log_path), str(error))
            if FAULTS_REPORTED not in os.environ:
                tell("fault", str(error))
            return FAULT_STATUS
        except KeyboardInterrupt:
            return 130
        except Exception:
            traceback.print_exc(file=log)
            raise
        print(f"done in {time.monotonic() - began:.1f} s", file=log)
    receipt.write(log_path.with_suffix(".json"))
    return 0


if __name__ == "__main__":
    gc.set_threshold(100_000)  # a job is mostly imports, whose objects all stay
    status = main(Path(sys.argv[1]))
    gc.freeze()
    sys.exit(status)
