from threadpoolctl import ThreadpoolController, threadpool_limits

from riskometer.compiled.blas import _controller, one_blas_thread


def test_blas_has_one_thread_in_the_block_and_its_own_number_afterwards():
    _controller.cache_clear()  # so that it knows every library that other tests have loaded

    def threads():
        return {library["num_threads"] for library in ThreadpoolController().select(user_api="blas").info()}

    with threadpool_limits(2, "blas"):
        with one_blas_thread():
            assert threads() == {1}
        assert threads() == {2}
