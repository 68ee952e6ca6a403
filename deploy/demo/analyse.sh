#!/bin/sh
# The analyst's job in the Compose demo. $1 is the federation file.
set -eu
echo "A SIMULATED study: is a rare liver injury commoner on the new drug? No patient is real."
fedglm fit "liver_injury ~ drug + age + diabetes" --family binomial --federation "$1" --no-progress
fedglm jobs --federation "$1"
fedglm doctor --federation "$1"
