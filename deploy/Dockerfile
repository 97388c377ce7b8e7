# Built from the project's root: docker build -f deploy/Dockerfile .
FROM python:3.11-slim
COPY pyproject.toml README.md /src/
COPY streamlocator /src/streamlocator
RUN pip install --no-cache-dir /src \
    && useradd --system --create-home --home-dir /var/lib/streamlocator streamlocator
USER streamlocator
ENV STATE_DIRECTORY=/var/lib/streamlocator NUMBA_CACHE_DIR=/var/lib/streamlocator/kernels
ENTRYPOINT ["streamlocator"]
CMD ["run", "-c", "/etc/streamlocator/streamlocator.toml", "--watchdog", "15"]
