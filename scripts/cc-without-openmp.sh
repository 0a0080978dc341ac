#!/bin/sh
# A C compiler that has no OpenMP, for trying the build as it goes with Apple's clang.
case " $* " in
*" -fopenmp "*) echo "unsupported option -fopenmp" >&2; exit 1 ;;
esac
exec cc "$@"
