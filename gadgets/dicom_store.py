"""Sending DICOM files to an archive."""

import io
from typing import Any

from stillheart.chain import Context, Gadget, Items
from stillheart.chain.settings import DicomNode
from stillheart.errors import did_you_mean
from stillheart.mrd.messages import DicomFile

_TIMEOUT_S = 20
_STORED = (0x0000, 0xB000, 0xB006, 0xB007)  # success, and success with a warning


class DicomStore(Gadget):
    """C-STORE each file to a node that the operator has named. The client gets the files whether or not that works."""

    consumes = produces = (DicomFile,)

    node: str
    """The NAME of a `--dicom-node`. A chain cannot give an address of its own."""

    def process(self, items: Items, context: Context) -> Items:
        nodes = context.settings.dicom_nodes
        node, association, stored, failed = nodes.get(self.node), None, 0, 0
        if node is None:
            context.warn(f"no --dicom-node is called {self.node[:40]!r}{did_you_mean(self.node, nodes)}")
        try:
            for item in items:
                yield item
                if isinstance(item, DicomFile):
                    if node and not (association and association.is_established):  # archives drop idle associations
                        association = _associate(node)
                        node = node if association.is_established else None
                    accepted = node is not None and _store(association, item)
                    stored, failed = stored + accepted, failed + (not accepted)
        finally:
            if association:
                association.release()
        context.record(files_stored=stored, files_not_stored=failed)
        if failed:
            context.warn(f"{failed} of {stored + failed} DICOM files did not reach the node {self.node[:40]!r}")


def _associate(node: DicomNode) -> Any:
    from pydicom import uid
    from pynetdicom import AE

    entity = AE("STILLHEART")
    entity.acse_timeout = entity.dimse_timeout = entity.connection_timeout = _TIMEOUT_S
    entity.add_requested_context(uid.MRImageStorage)
    return entity.associate(node.host, node.port, ae_title=node.ae_title)


def _store(association: Any, file: DicomFile) -> bool:
    from pydicom import dcmread

    return association.send_c_store(dcmread(io.BytesIO(file.content))).get("Status") in _STORED
