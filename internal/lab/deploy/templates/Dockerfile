FROM scratch
ADD programs.tar /
USER 65532:65532
