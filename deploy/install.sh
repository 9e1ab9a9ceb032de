#!/usr/bin/env bash
# Installs, upgrades and rolls back Loopwright on Debian or Ubuntu. The manual is deploying.md.
#
# Each release is a virtual environment of its own, and names the one before it. One rename of the link
# `current` makes the change, so wherever this is cut off, a whole release is in force. A running plant goes on
# with the release that it started with.
set -euo pipefail
shopt -s nullglob
umask 022
unset PYTHONPATH PYTHONHOME

usage() {
  cat <<END
Usage: install.sh [OPTION]...            install, or upgrade
       install.sh rollback [OPTION]...   go back to the release before

  --wheelhouse DIR  install every wheel in DIR, with no network (default: wheels/ beside this script, if any)
  --python PATH     Python 3.11 or later (default: /usr/bin/python3)
  --no-backup       upgrade without first backing up each plant's state
  --root DIR        a trial: put everything under DIR, and leave this PC's users and systemd alone

No plant is ever started, stopped or restarted. Exit status: 0 done, 1 failed or refused, 2 bad input.
END
}

fail() {
  echo "install.sh: $1" >&2
  exit "${2:-1}"
}

here=$(dirname "$(readlink -f "$0")")
action=install root='' wheelhouse='' python=/usr/bin/python3 backup=yes
while (($#)); do
  case $1 in
    rollback) action=rollback ;;
    --no-backup) backup=no ;;
    --root | --wheelhouse | --python)
      [[ -n ${2:-} ]] || fail "$1 needs a value" 2
      case $1 in
        --root) root=$(readlink -m "$2") ;;
        --wheelhouse) wheelhouse=$(readlink -m "$2") ;;
        --python) python=$(command -v "$2") || fail "there is no Python $2" 2 ;;
      esac
      shift
      ;;
    -h | --help) usage && exit ;;
    *) fail "unexpected $1; see --help" 2 ;;
  esac
  shift
done
root=${root%/}
python=$(readlink -m "$python")
[[ -n $root || $EUID == 0 ]] || fail "run it as root, or try it out with --root DIR" 2
[[ $root =~ ^[[:alnum:]/._+@-]*$ ]] || fail "name a --root with no spaces or quotes in it" 2

home=$root/opt/loopwright
plants=$root/etc/loopwright
states=$root/var/lib/loopwright
backups=$root/var/backups/loopwright
cd /

# A plant file may name Python code, which must not run as root.
as_service() {
  if [[ -n $root ]]; then "$@"; else setpriv --reuid loopwright --regid loopwright --init-groups --reset-env "$@"; fi
}

has_systemd() {
  [[ -z $root && -d /run/systemd/system ]]
}

# put MODE FILE: from standard input, whole or not at all.
put() {
  mkdir -p "$(dirname "$2")"
  cat >"$2.new"
  chmod "$1" "$2.new"
  sync "$2.new"
  mv -T "$2.new" "$2"
}

plant_names() {
  local folder
  for folder in "$plants"/*/; do
    folder=$(basename "$folder")
    [[ ! -e $plants/$folder/$folder.yaml ]] || echo "$folder"
  done
}

make_user_and_folders() {
  put 644 "$root/etc/sysusers.d/loopwright.conf" <<END
u loopwright - "Loopwright soft PLC" /var/lib/loopwright
m loopwright dialout
END
  systemd-sysusers ${root:+"--root=$root"} "$root/etc/sysusers.d/loopwright.conf"
  ((EUID == 0)) || chmod u+rw "$root"/etc/{,g}shadow # or a trial without root could not be run twice
  mkdir -p "$plants" "$states" "$backups"
  chmod 700 "$backups"
  [[ -n $root ]] || chown loopwright: "$backups"
}

check_sources() {
  "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "Loopwright needs Python 3.11 or later, which $python is not; name one with --python" 2
  if [[ -z $root && $("$python" -c 'import sys; print(sys.base_prefix)') =~ ^/(home|root)/ ]]; then
    fail "the service cannot see $python, which is in a home folder; name another with --python" 2
  fi
  command -v systemd-sysusers >/dev/null || fail "it needs systemd; run: apt-get install systemd"
  [[ -n $wheelhouse || ! -d $here/wheels ]] || wheelhouse=$here/wheels
  if [[ -n $wheelhouse ]]; then
    local ours=("$wheelhouse"/loopwright-*.whl) pips=("$wheelhouse"/pip-*.whl)
    ((${#ours[@]} == 1 && ${#pips[@]} == 1)) ||
      fail "$wheelhouse needs one wheel of loopwright and one of pip; build it with: make wheelhouse" 2
  elif [[ ! -f $here/../pyproject.toml ]]; then
    fail "there is nothing here to install; run it from a clone or a wheelhouse, or give --wheelhouse" 2
  fi
}

# build RELEASE
build() {
  local options=(install --quiet --disable-pip-version-check --no-cache-dir) wheels=() wheel pip manual
  if [[ -n $wheelhouse ]]; then
    for wheel in "$wheelhouse"/*.whl; do
      if [[ $wheel == "$wheelhouse"/pip-* ]]; then pip=$wheel; else wheels+=("$wheel"); fi
    done
    # pip runs from its own wheel, because a PC with no network may lack python3-venv.
    "$python" -m venv --without-pip "$1"
    "$1/bin/python" "$pip/pip" --isolated "${options[@]}" --no-index "${wheels[@]}" ||
      fail "$wheelhouse is damaged, or was built for another Python or processor; nothing was changed"
  else
    "$python" -m venv "$1" >/dev/null || fail "it needs venv; run: apt-get install python3-venv"
    "$1/bin/python" -m pip "${options[@]}" --constraint "$here/../.ci/constraints.txt" "$here/.." ||
      fail "pip failed; with no network, use a wheelhouse. Nothing was changed"
  fi
  mkdir "$1/deploy"
  cp -R --no-preserve=mode "$here"/{install.sh,loopwright@.service,mosquitto} "$1/deploy"
  chmod 755 "$1/deploy/install.sh"
  for manual in "$here/deploying.md" "$here/../docs/deploying.md"; do
    [[ ! -f $manual ]] || install -m 644 "$manual" "$1/deploy"
  done
}

# can_run RELEASE: every plant, on its state as it is now.
can_run() {
  local name status=0
  for name in $(plant_names); do
    as_service "$1/bin/loopwright" run "$plants/$name/$name.yaml" --state "$states/$name" --dry-run || status=1
  done
  return $status
}

# back_up RELEASE: by the release that wrote the state, so that it can read the backup.
back_up() {
  local name
  for name in $(plant_names); do
    [[ ! -e $states/$name/store.db ]] ||
      as_service "$1/bin/loopwright" backup "$backups/$name-before-$stamp.zip" --state "$states/$name" ||
      fail "the state of $name cannot be backed up, so nothing was changed; mend that, or give --no-backup"
  done
}

# switch_to RELEASE
switch_to() {
  sync --file-system "$1"
  ln -sfn "releases/${1##*/}" "$home/current.new"
  mv -T "$home/current.new" "$home/current"
  sync "$home"
}

# put_files RELEASE
put_files() {
  put 644 "$root/etc/systemd/system/loopwright@.service" <"$1/deploy/loopwright@.service"
  put 755 "$root/usr/local/bin/loopwright" <<END
#!/bin/sh
# The services' state directories are the default ones, so that commands find them, and no second run starts.
XDG_STATE_HOME=$root/var/lib exec $home/current/bin/loopwright "\$@"
END
  put 644 "$root/etc/needrestart/conf.d/loopwright.conf" <<'END'
# Ubuntu restarts a service by itself when one of its libraries is updated, which would stop the plant.
$nrconf{override_rc}{qr(^loopwright\@)} = 0;
END
  if has_systemd; then systemctl daemon-reload; fi
}

# is_in_use RELEASE: a running plant imports from it, and starts its service process from it.
is_in_use() {
  local commands=(/proc/[0-9]*/cmdline) # the text is no argument, or grep would find itself
  grep --quiet --no-messages --fixed-strings --file=- "${commands[@]}" <<<"$1/bin/python"
}

# All but the release in force, the two before it, and those in use. What a failure has left goes too.
prune() {
  local release kept
  for release in "$home"/releases/*; do
    for kept in "$home"/current{,/previous,/previous/previous}; do
      [[ ! $release -ef $kept ]] || continue 2
    done
    is_in_use "$release" || rm -rf "$release"
  done
}

advise() {
  local name
  for name in $(plant_names); do
    echo "If $name is running, it keeps its old release until it next starts: systemctl restart loopwright@$name"
  done
}

install_release() {
  local old='' release version
  make_user_and_folders
  [[ ! -e $home/current ]] || old=$(readlink -f "$home/current")
  stamp=$(date +%Y%m%d-%H%M%S)
  while [[ -e $home/releases/$stamp ]]; do stamp+=+; done
  release=$home/releases/$stamp
  trap prune EXIT
  echo "Installing in $release"
  build "$release"
  version=$(basename "$release"/lib/*/site-packages/loopwright-*.dist-info .dist-info)
  [[ -n $(plant_names) ]] || as_service "$release/bin/loopwright" --version >/dev/null ||
    fail "$version does not start; nothing was changed"
  can_run "$release" || fail "$version cannot run every plant, as it says above; nothing was changed"
  if [[ -n $old ]]; then
    [[ $backup == no ]] || back_up "$old"
    ln -s "../${old##*/}" "$release/previous"
  fi
  switch_to "$release"
  put_files "$release"
  echo "$version is installed."
  [[ -z $old ]] || advise
}

roll_back() {
  local now old name
  [[ -e $home/current/previous ]] || fail "there is no earlier release to go back to"
  now=$(readlink -f "$home/current") old=$(readlink -f "$home/current/previous")
  if ! can_run "$old"; then
    for name in $(plant_names); do
      [[ ! -e $backups/$name-before-${now##*/}.zip ]] || cat >&2 <<END
If the state of $name is too new for it, go back to the state as it was before the upgrade:
  systemctl stop loopwright@$name
  loopwright restore $backups/$name-before-${now##*/}.zip --state $states/$name
END
    done
    fail "the earlier release cannot run every plant, as it says above; nothing was changed"
  fi
  put_files "$old" # first, because a later release knows an earlier one's options, and not the reverse
  switch_to "$old"
  echo "Rolled back to ${old##*/}."
  advise
}

[[ $action == rollback ]] || check_sources
mkdir -p "$home/releases"
exec 9>"$home/lock"
flock --nonblock 9 || fail "another install.sh is at work; wait for it"
# A plant may be running, and needs the processor and the disk more.
renice -n 19 -p $$ >/dev/null || true
ionice --ignore --class best-effort --classdata 7 --pid $$
if [[ $action == rollback ]]; then roll_back; else install_release; fi
