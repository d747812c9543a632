#!/usr/bin/env node
import { runPagsh } from '../pagsh/pagsh.js';

process.exitCode = await runPagsh(process.argv.slice(2));
