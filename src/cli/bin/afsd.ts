#!/usr/bin/env node
import { afsd } from '../afsd/command.js';
import { runCommand } from '../syntax/run.js';

process.exitCode = await runCommand(afsd, process.argv.slice(2));
