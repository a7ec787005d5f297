#!/usr/bin/env node
import { addMove } from './move.js';
import { createProgram, runProgram } from './program.js';

const program = createProgram();
for (const add of [addMove]) add(program);
await runProgram(program);
