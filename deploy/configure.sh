#!/usr/bin/env bash
# Usage: configure.sh ROOT [NAME...]
#
# Writes a site's configuration, accounts and certificates under ROOT/etc, and keeps every file that is already there.
# Each NAME is a host name or IP address by which sensors reach the broker, besides this machine's own name.
set -euo pipefail
here=$(dirname "$(readlink -f "$0")")

refuse() {
    echo "configure.sh: $1" >&2
    exit 2
}

[[ ${1:--} != -* ]] || refuse "usage: configure.sh ROOT [NAME...]"
site=${1%/}/etc/mantra settings=${1%/}/etc/mosquitto/conf.d broker=${1%/}/etc/mosquitto/mantra state=${1%/}/var/lib
shift
for tool in openssl mosquitto_passwd; do
    command -v "$tool" >/dev/null || refuse "$tool is not installed"
done

host=$(uname -n)
names=DNS:localhost,IP:127.0.0.1,DNS:$host,DNS:${host%%.*}.local
for name in "$@"; do
    if [[ $name =~ ^[0-9.]+$ || $name =~ ^[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:]*$ ]]; then
        names+=,IP:$name
    elif [[ $name =~ ^[A-Za-z0-9][A-Za-z0-9.-]*$ ]]; then
        names+=,DNS:$name
    else
        refuse "'$name' is neither a host name nor an IP address"
    fi
done

umask 022
mkdir -p "$site" "$settings" "$broker"
umask 027
mkdir -p "$state/mantra" "$state/mosquitto"
[[ -e $site/config.toml ]] || install -m 640 "$here/config.toml" "$site/"
[[ -e $settings/mantra.conf ]] || install -m 644 "$here/mosquitto/mantra.conf" "$settings/"
[[ -e $broker/acl ]] || install -m 640 "$here/mosquitto/acl" "$broker/"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

if ! [[ -s $site/mqtt-password ]] || ! grep -qs '^mantra:' "$broker/passwords"; then
    [[ -s $site/mqtt-password ]] || openssl rand -hex 24 >"$site/mqtt-password"
    # Hashed from a file, because any user can see a command line.
    echo "mantra:$(head -n 1 "$site/mqtt-password")" >"$work/account"
    mosquitto_passwd -U "$work/account"
    grep -sv '^mantra:' "$broker/passwords" >>"$work/account" || true
    cat "$work/account" >"$broker/passwords"
fi

# certify PATH SUBJECT OPTION...: for 20 years, because an expiry that nobody remembers would silence every sensor.
certify() {
    # A configuration of its own, or the system's would mark the broker's certificate as an authority too.
    printf '[req]\ndistinguished_name = subject\n[subject]\n' >"$work/openssl.cnf"
    openssl req -x509 -config "$work/openssl.cnf" -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 7300 \
        -subj "/CN=$2" -keyout "$work/key" -out "$work/crt" -addext subjectKeyIdentifier=hash "${@:3}" 2>"$work/log" ||
        refuse "openssl could not make $1.crt: $(cat "$work/log")"
    install -m 600 "$work/key" "$1.key"
    install -m 644 "$work/crt" "$1.crt"
}

if [[ -e $broker/server.crt ]]; then
    (($# == 0)) || echo "The certificate is kept as it is. To change its names, first remove $broker/server.crt" >&2
else
    (($(date +%Y) >= 2025)) || refuse "the clock says $(date +%F), which would date the certificates; set it first"
    [[ -e $broker/ca.crt ]] || certify "$broker/ca" "MAntRA site ${host:0:40}" \
        -addext basicConstraints=critical,CA:TRUE,pathlen:0 -addext keyUsage=critical,keyCertSign
    certify "$broker/server" "${host:0:64}" -CA "$broker/ca.crt" -CAkey "$broker/ca.key" \
        -addext "subjectAltName=$names" -addext extendedKeyUsage=serverAuth -addext authorityKeyIdentifier=keyid
    chmod 640 "$broker/server.key"
fi
