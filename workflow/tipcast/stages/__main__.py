"""Run one job: python -m tipcast.stages FILES_JSON STAGE_JSON LOG."""

import importlib
import json
import os
import sys
import time
import traceback
from pathlib import Path

from tipcast.errors import InputError, located
from tipcast.files import write_text
from tipcast.stages.job import Job


def main(files_json: str, stage_json: str, log_path: str) -> int:
    """Run the stage. A fault of the user's becomes one message, and a bug keeps its traceback."""
    stage, files, began = json.loads(stage_json), json.loads(files_json), time.monotonic()
    with Path(log_path).open("w", encoding="utf-8") as log:
        print(json.dumps(stage | files, indent=2), file=log, flush=True)
        job = Job(
            files["study"],
            stage["settings"],
            files["input"],
            files["output"],
            stage["uses"],
            log,
        )
        try:
            with located(job.study):
                importlib.import_module(f"tipcast.stages.{stage['stage']}").main(job)
        except InputError as error:
            print(f"error: {error}", file=log)
            write_text(Path(log_path).with_suffix(".fault"), str(error))
            if "TIPCAST_FAULTS_REPORTED" not in os.environ:
                print(f"error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130
        except Exception:
            traceback.print_exc(file=log)
            raise
        print(f"done in {time.monotonic() - began:.1f} s", file=log)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
