"""Runs each piece of Python that comes over a socket, and answers with its last value or with its error."""
import ast, errno, json, socket, sys, traceback

PRELUDE = """
import fcntl, hashlib, mmap, os, signal, struct, threading, time
from fcntl import LOCK_EX, LOCK_NB, LOCK_SH, LOCK_UN, flock, lockf
from os import O_APPEND, O_CREAT, O_EXCL, O_PATH, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY, R_OK, W_OK, X_OK

def get(path):
    with open(path, 'rb') as file:
        return file.read()

def put(path, data):
    with open(path, 'wb') as file:
        file.write(data)

def ls(path='.'):
    return sorted(os.listdir(path))
"""
# Two errors have a second name, which Python prefers.
NAMES = {**errno.errorcode, errno.EDEADLK: 'EDEADLK', errno.EOPNOTSUPP: 'EOPNOTSUPP'}

scope = {}
exec(PRELUDE, scope)


def evaluate(source):
    block = ast.parse('if True:\n ' + source).body[0]
    last = block.body.pop() if isinstance(block.body[-1], ast.Expr) else None
    exec(compile(ast.Module(block.body, []), '<test>', 'exec'), scope)
    return last and eval(compile(ast.Expression(last.value), '<test>', 'eval'), scope)


def plain(value):
    return value.decode('latin1') if isinstance(value, bytes) else repr(value)


connection = socket.socket(socket.AF_UNIX)
connection.connect(sys.argv[1])
for line in connection.makefile():
    try:
        answer = {'value': evaluate(json.loads(line))}
    except Exception as error:
        answer = {'errno': NAMES.get(getattr(error, 'errno', None)), 'trace': traceback.format_exc()}
    connection.sendall(json.dumps(answer, default=plain).encode() + b'\n')
