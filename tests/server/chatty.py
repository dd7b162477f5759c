"""A gadget whose libraries quote the patient."""

import logging
import warnings

from stillheart.chain import Gadget, Scan


class Chatty(Gadget):
    consumes = produces = (Scan,)

    def handle(self, scan, context):
        name = context.header.text("subjectInformation/patientName")
        warnings.warn(f"invalid value {name}", stacklevel=1)
        logging.getLogger("some.library").error("cannot encode %s", name)
        yield scan
        raise ValueError(name)
