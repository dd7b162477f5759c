import multiprocessing
import threading

from stillheart.server.worker import Made, Said, _Teller


def test_a_large_image_lets_the_chain_go_on_and_keeps_its_place():
    server, worker = multiprocessing.Pipe()
    tell, frame = _Teller(worker), bytes(range(256)) * 40_000
    tell(Made(1022, "first"), frame)  # nobody reads yet
    later = threading.Thread(target=lambda: (tell(Said("between")), tell(Made(1022, "second"), b"small")))
    later.start()
    assert (server.recv(), server.recv_bytes()) == (Made(1022, "first"), frame)
    assert (server.recv(), server.recv(), server.recv_bytes()) == (Said("between"), Made(1022, "second"), b"small")
    later.join()
