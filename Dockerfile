# One image for the satellites and the client.
ARG BASE_IMAGE=python:3.14-slim
FROM ${BASE_IMAGE}

ENV PATH=/opt/dvnfp/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONUNBUFFERED=1
RUN useradd --create-home --uid 10001 dvnfp \
    && chmod 755 /home/dvnfp \
    && install -d -o dvnfp /home/dvnfp/runs /home/dvnfp/store \
    && python -m venv /opt/dvnfp

# Dependencies first, so that a change to the code does not install them again.
WORKDIR /usr/src/dvnfp
COPY pyproject.toml constraints.txt ./
RUN python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
    | pip install --constraint constraints.txt --requirement /dev/stdin
COPY . .
RUN pip install --no-deps .

USER 10001
ENV MPLCONFIGDIR=/tmp/matplotlib
WORKDIR /home/dvnfp
ENTRYPOINT ["dvnfp"]
