#!/usr/bin/env node
import { runAklog } from '../login/aklog.js';

process.exitCode = await runAklog(process.argv.slice(2));
