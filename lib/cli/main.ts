#!/usr/bin/env node
import { addCalibrate } from './calibrate.js';
import { addDoctor } from './doctor.js';
import { addHome } from './home.js';
import { addInit } from './init.js';
import { addJog } from './jog.js';
import { addMove } from './move.js';
import { addPosition } from './position.js';
import { createProgram, runProgram } from './program.js';
import { addRun } from './run.js';
import { addTmc } from './tmc.js';

const program = createProgram();
for (const add of [addInit, addDoctor, addMove, addJog, addHome, addRun, addPosition, addCalibrate, addTmc])
  add(program);
await runProgram(program);
